// An observable's running estimate against its healthy range.

import { h, named, svg } from "./dom.js";
import { counted, healthyRange, plusMinus, rangeOf, short, toStep, valueOf, whole } from "./format.js";
import { Frame, ticks } from "./frame.js";
import { runningEstimate } from "./smoothing.js";
import { endOf, overlaps, stretches } from "./timeline.js";
import { inUsualUnits } from "./usual_units.js";
import { badge } from "./widgets.js";

const HEIGHT = 135;
/** Pixels. */
const LONG = 12;
/** Fewer points than this say too little about the noise to draw it. */
const POINTS_FOR_AN_ERROR = 8;

export function estimatePlot(rawView, rawObservable, width) {
  const [view, observable] = inUsualUnits(rawView, rawObservable);
  const { name } = observable;
  const blames = view.alarms.flatMap((alarm) =>
    alarm.suspects
      .filter((suspect) => suspect.observable === name)
      .map((suspect) => ({ ...suspect, alarm })),
  );
  // After a page is turned, the trace lacks the new names until the next reply.
  const traced = view.points.some((point) => Object.hasOwn(point.estimates, name));
  const blame = blames.find((each) => each.alarm === view.alarms[0] && !each.alarm.tracked);
  const mark = view.tracked ? observable.firing && "firing" : blame && "suspect";
  return h(
    "figure",
    { "data-key": name },
    h(
      "div",
      { class: "bar" },
      h("h4", {}, named(name), " ", mark && badge(mark)),
      h("span", { class: "quiet" }, rangeInWords(observable)),
    ),
    traced
      ? drawn(view, observable, blames, blame, width)
      : h("p", { class: "no-plot caption" }, observable.value === null && "Not measured yet."),
  );
}

function rangeInWords(observable) {
  const { min, max, lowest, highest, learning, symbol } = observable;
  const holdsAll = lowest !== null && (min ?? lowest) <= lowest && (max ?? highest) >= highest;
  if (!bounds(observable).length || (learning && holdsAll)) return "no range yet";
  return `healthy: ${healthyRange(observable)}${symbol}${learning ? ", still tightening" : ""}`;
}

function drawn(view, observable, blames, blame, width) {
  const { values, window, over } = runningEstimate(view.points, observable, view.rounds);
  const stretch = over((point) => overlaps(point, view));
  if (!stretch) return h("p", { class: "no-plot caption" }, "Not measured in these records.");
  const shown = values.filter((each) => overlaps(each, view));
  const settled = shown.filter(({ rounds }) => rounds >= window / 2);
  const extent = verticalExtent(observable, settled.length ? settled : shown, blames);
  const frame = new Frame(view, extent, width, HEIGHT);
  const runs = stretches(values, (value) => value.afterGap);
  // A long point's mean holds for all its records, and a slope to it would look like a drift.
  const places = ({ start, record, alone }) => (alone && frame.x(record) - frame.x(start) > LONG ? [start, record] : [record]);
  const curve = (run) => run.flatMap((each) => places(each).map((at) => [at, each.mean, each.error]));
  const hasError = values.length >= POINTS_FOR_AN_ERROR;
  const [min, max] = rangeOf(observable);
  const [top, bottom] = [max ?? frame.high, min ?? frame.low].map(frame.y);
  const marks = [
    bounds(observable).length > 0 &&
      svg("rect", { class: "healthy", y: top, width: frame.innerWidth, height: bottom - top }),
    bounds(observable).map((bound) => frame.level(bound, "bound")),
    frame.changes(blames.map(({ changepoint, alarm }) => [changepoint, alarm.record, endOf(alarm)])),
    frame.curves(runs.map(curve), hasError),
    blames.map(({ estimate, changepoint, alarm }) =>
      frame.level(estimate, "suspect", [changepoint, alarm.record].map(frame.x)),
    ),
  ];
  const last = view.endsNow ? values.at(-1) : stretch;
  const resolved = (value) => toStep(value, (frame.high - frame.low) / 30);
  const latest = hasError ? plusMinus(last.mean, 2 * last.error) : resolved(last.mean);
  const caption = [
    view.endsNow ? `Last ${counted(last.rounds, "round")}:` : `Records ${whole(last.start)} to ${whole(last.record)}:`,
    `${latest}${observable.symbol}.`,
    observable.baseline !== null && `Baseline: ${valueOf(observable, observable.baseline)}${observable.symbol}.`,
    blame && `Since the change: ${resolved(blame.estimate)}${observable.symbol}.`,
  ];
  const levels = ticks(frame.low, frame.high, 5).map((value) => [value, short(value, 8)]);
  return [
    frame.draw(`Running estimate of ${observable.name}`, levels, marks),
    h("figcaption", { class: "caption" }, caption.filter(Boolean).join(" ")),
  ];
}

const bounds = (observable) => rangeOf(observable).filter((bound) => bound !== null);

/** Always holds the range's ends. The first, noisy values of a stretch may run off the plot. */
function verticalExtent(observable, values, blames) {
  const all = [
    ...bounds(observable),
    ...values.flatMap(({ mean, error }) => [mean - error, mean + error]),
    ...blames.map((each) => each.estimate),
  ];
  const [low, high] = [Math.min(...all), Math.max(...all)];
  const margin = Math.max(0.15 * (high - low), 1e-6 * Math.abs(high)) || 1;
  return [low - margin, high + margin];
}
