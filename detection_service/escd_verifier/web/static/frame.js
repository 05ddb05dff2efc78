// What every plot has: scales, axes and the marks of alarms.

import { svg } from "./dom.js";
import { whole } from "./format.js";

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
  constructor({ from, to }, [low, high], width, height) {
    Object.assign(this, { from, to, low, high, height, width: Math.max(width, 120) });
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

  /** Shades each [changepoint, alarm record]. Only the first gets lines; more would hide the data. */
  changes(spans) {
    return spans.map((span, at) => {
      const [[left, right], height] = [span.map(this.x), this.innerHeight];
      return [
        svg("rect", { class: "changed", x: left, width: Math.max(1, right - left), height }),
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
    const room = whole(this.to).length * CHARACTER_WIDTH;
    const records = ticks(this.from, this.to, Math.max(2, innerWidth / (room + 30)), 1).filter(
      (record) => this.x(record) + room / 2 < innerWidth + MARGIN.right,
    );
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
        records.map((record) => text(this.x(record), innerHeight + 15, "middle", whole(record))),
        svg("svg", { width: innerWidth, height: innerHeight }, marks),
      ),
    );
  }
}

const tenths = (pixels) => Math.round(pixels * 10) / 10;
