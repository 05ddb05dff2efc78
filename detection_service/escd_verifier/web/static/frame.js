// What every plot has: scales, axes and the marks of alarms.

import { svg } from "./dom.js";
import { whole } from "./format.js";
import { timeTicks } from "./times.js";

const MARGIN = { left: 46, right: 10, top: 6, bottom: 20 };
const CHARACTER_WIDTH = 6.6;

/** About `count` round numbers from `low` to `high`, at least `leastStep` apart. */
export function ticks(low, high, count, leastStep = 0) {
  const rough = Math.max((high - low) / count, leastStep);
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough * 0.999);
  const first = Math.ceil(low / step);
  const length = Math.floor(high / step) - first + 1;
  return Array.from({ length }, (_, at) => (first + at) * step);
}

export class Frame {
  /** Records run from `from` to `to`, and values from `low` to `high`. */
  constructor({ from, to, clock }, [low, high], width, height) {
    Object.assign(this, { from, to, clock, low, high, height, width: Math.max(width, 120) });
    this.innerWidth = this.width - MARGIN.left - MARGIN.right;
    this.innerHeight = height - MARGIN.top - MARGIN.bottom;
  }

  // The padding keeps a mark on the last record whole.
  x = (record) => tenths(((record - this.from) / (this.to - this.from)) * (this.innerWidth - 8));

  y = (value) => tenths(((this.high - value) / (this.high - this.low)) * this.innerHeight);

  /** `pairs` are [record, value]. The last step draws a lone point as a dot. */
  path = (pairs) => `M${pairs.map(([r, value]) => `${this.x(r)} ${this.y(value)}`).join("L")}h0`;

  level(value, kind, [x1, x2] = [0, this.innerWidth]) {
    return svg("line", { class: kind, x1, x2, y1: this.y(value), y2: this.y(value) });
  }

  /**
   * Shades each [changepoint, alarm record, last record]. Only the first gets lines; more would
   * hide the data.
   */
  changes(spans) {
    return spans.map(([changepoint, record, last], at) => {
      const [left, right, end] = [changepoint, record, Math.min(last, this.to)].map(this.x);
      const height = this.innerHeight;
      return [
        svg("rect", { class: "changed", x: left, width: Math.max(1, end - left), height }),
        at === 0 && svg("line", { class: "changepoint", x1: left, x2: left, y2: height }),
        at === 0 && svg("line", { class: "alarm", x1: right, x2: right, y2: height }),
      ];
    });
  }

  /** Text to the left of `x` if there is room, and else to its right. */
  label(text, tone, x, y) {
    const length = text.length * CHARACTER_WIDTH;
    const place = x - 8 > length ? { x: x - 8, "text-anchor": "end" } : { x: Math.max(x, 0) + 8 };
    if (!place["text-anchor"]) place.x = Math.max(2, Math.min(place.x, this.innerWidth - length));
    return svg("text", { class: `label ${tone}`, y, ...place }, text);
  }

  /** `levels` are [value, text] for the vertical axis. `marks` are clipped to the frame. */
  draw(description, levels, marks) {
    const { width, height, innerWidth, innerHeight } = this;
    const text = (x, y, anchor, content) => svg("text", { x, y, "text-anchor": anchor }, content);
    return svg(
      "svg",
      { class: "plot", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description },
      svg(
        "g",
        { transform: `translate(${MARGIN.left} ${MARGIN.top})` },
        levels.map(([value, name]) => [
          this.level(value, "grid"),
          text(-6, this.y(value) + 4, "end", name),
        ]),
        this.level(this.low, "grid"),
        this.#axis().map(([x, name]) => text(x, innerHeight + 15, "middle", name)),
        svg("svg", { width: innerWidth, height: innerHeight }, marks),
      ),
    );
  }

  /** [x, text] for the horizontal axis. Times stand at their records, so a pause takes no room. */
  #axis() {
    const { from, to, clock, innerWidth } = this;
    const count = (characters) => Math.max(2, innerWidth / (characters * CHARACTER_WIDTH + 30));
    const times = clock ? timeTicks(clock.timeOf(from), clock.timeOf(to), count(6)) : [];
    const labels =
      times.length > 1
        ? times.map(([time, text]) => [clock.recordAt(time), text])
        : ticks(from, to, count(whole(to).length), 1).map((record) => [record, whole(record)]);
    let free = -Infinity;
    return labels.flatMap(([record, text]) => {
      const [x, half] = [this.x(record), (text.length * CHARACTER_WIDTH) / 2];
      if (x < 0 || x - half < free || x + half > innerWidth + MARGIN.right) return [];
      free = x + half + 6;
      return [[x, text]];
    });
  }
}

const tenths = (pixels) => Math.round(pixels * 10) / 10;
