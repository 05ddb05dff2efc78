// What every plot has: scales, axes, curves, and the marks of alarms and gaps.

import { svg } from "./dom.js";
import { whole } from "./format.js";
import { gapInWords, gapLength } from "./gaps.js";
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
  /** It takes a view from `timeline`. Values run from `low` to `high`. */
  constructor({ from, to, clock, gaps, place }, [low, high], width, height) {
    Object.assign(this, { from, to, clock, gaps, place, low, high, height, width: Math.max(width, 120) });
    this.innerWidth = this.width - MARGIN.left - MARGIN.right;
    this.innerHeight = height - MARGIN.top - MARGIN.bottom;
  }

  // The padding keeps a mark on the last record whole.
  x = (record) => tenths(this.place(record) * (this.innerWidth - 8));

  y = (value) => tenths(((this.high - value) / (this.high - this.low)) * this.innerHeight);

  /** Each run is a list of [record, value, error]. The band, of two errors, is optional. */
  curves(runs, withBand) {
    const pieces = runs.flatMap((run) => this.#cutAtGaps(run));
    const side = (piece, errors) => piece.map(([at, value, error = 0]) => `${this.x(at)} ${this.y(value + errors * error)}`);
    // The last step draws a lone point as a dot.
    const path = (kind, corners) => svg("path", { class: kind, d: pieces.map((each) => `M${corners(each).join("L")}h0`).join("") });
    return [
      withBand && path("spread", (piece) => [...side(piece, 2), ...side(piece, -2).reverse()]),
      path("line", (piece) => side(piece, 0)),
    ];
  }

  #cutAtGaps(run) {
    const pieces = [[]];
    run.forEach(([record, ...level], at) => {
      const [before, ...levelBefore] = run[at - 1] ?? [record];
      for (const { start, stop, isRead } of this.gaps) {
        if (isRead || before >= start || record < stop) continue;
        pieces.at(-1).push([start - 1, ...levelBefore]);
        pieces.push([[stop, ...level]]);
      }
      pieces.at(-1).push([record, ...level]);
    });
    return pieces;
  }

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
        svg("svg", { width: innerWidth, height: innerHeight }, marks, this.gaps.map((gap) => this.#gap(gap))),
      ),
    );
  }

  #gap(gap) {
    const [left, right] = [Math.max(gap.start - 1, this.from), Math.min(gap.stop, this.to)].map(this.x);
    const lines = ["not watched", gapLength(gap)].filter((text) => text && text.length * CHARACTER_WIDTH < right - left + 8);
    return svg(
      "g",
      { class: gap.isRead ? "gap read" : "gap" },
      svg("title", {}, gapInWords(gap)),
      svg("rect", { x: left, width: Math.max(right - left, 3), height: this.innerHeight }),
      lines.map((text, at) => svg("text", { x: (left + right) / 2, y: 14 * (at + 1) }, text)),
    );
  }

  /** [x, text] for the horizontal axis. Each stretch between two pauses has its own round times. */
  #axis() {
    const { from, to, clock, innerWidth } = this;
    const count = (characters, width = innerWidth) => Math.max(2, width / (characters * CHARACTER_WIDTH + 30));
    const ends = [from, ...this.gaps.filter((gap) => gap.isPause).flatMap(({ start, stop }) => [start - 1, stop]), to];
    const timesUpTo = (end, at) =>
      at % 2 ? timeTicks(...[ends[at - 1], end].map(clock.timeOf), count(6, this.x(end) - this.x(ends[at - 1]))) : [];
    const times = clock ? ends.flatMap(timesUpTo) : [];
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
