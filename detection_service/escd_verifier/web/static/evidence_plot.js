// A monitor's evidence against its threshold, on a logarithmic scale.

import { h, svg } from "./dom.js";
import { counted, evidence, moment, powerOfTen, whole } from "./format.js";
import { Frame, ticks } from "./frame.js";
import { overlaps, stretches } from "./timeline.js";

const LONGEST_NAME = 22;

export function evidencePlot(view, monitor, width) {
  const { points, tracked } = view;
  const threshold = monitor.log_threshold;
  const alarms = view.alarms.filter(({ record }) => record >= view.from);
  const height = tracked ? 150 : width < 500 ? 190 : 230;
  const frame = new Frame(view, [-0.08 * threshold, 1.25 * threshold], width, height);
  const within = (level) => Math.min(Math.max(level, frame.low), 1.1 * threshold);
  // Each alarm ends a detector, and the next starts afresh.
  const lines = stretches(points, (point, previous) => point.afterSkip || previous.crossed).map(
    (run) => [[run[0].start, 0], ...run.map((each) => [each.record, within(each.log_statistic)])],
  );
  const levels = ticks(0, threshold / Math.LN10, 5, 1).map((decade) => [
    decade * Math.LN10,
    powerOfTen(decade),
  ]);
  const dot = ({ record, log_statistic: level }) =>
    svg("circle", { class: "dot", r: 4.5, cx: frame.x(record), cy: frame.y(within(level)) });
  // Thousands of dots would hide each other.
  const apart = new Map(alarms.toReversed().map((each) => [Math.round(frame.x(each.record) / 7), each]));
  const marks = [
    !tracked && frame.changes(alarms.map(({ changepoint, record }) => [changepoint, record, record])),
    frame.level(threshold, "threshold"),
    frame.curves(lines),
    [...apart.values()].map(dot),
    frame.label(`threshold ${evidence(threshold)}`, "bad", -4, frame.y(threshold) + 14),
    !tracked && alarms.length > 0 && labels(frame, alarms[0], threshold),
  ];
  const last = points.findLast((point) => overlaps(point, view)) ?? points.at(-1);
  const description =
    `Evidence, ending at ${evidence(last.log_statistic)} against a threshold of ` +
    `${evidence(threshold)}, with ${counted(alarms.length, "alarm")} marked`;
  return h(
    "figure",
    {},
    frame.draw(description, levels, marks),
    h(
      "figcaption",
      { class: "caption" },
      `Up to ${moment(last.measured_at)}. A slow rise is normal.`,
      tracked && " The line is the most evidence for a new alarm, and each dot is an alarm.",
      !tracked && alarms.length > 0 && " Changepoints and suspects are only estimates.",
      ` Method: ${monitor.evidence} evidence, ${monitor.statistic.toUpperCase()}, ${monitor.betting}.`,
    ),
  );
}

/** Only the latest alarm is spelt out, since labels for all would overlap. */
function labels(frame, { record, changepoint, suspects: [suspect] }, threshold) {
  const letters = [...suspect.observable];
  const name = letters.slice(0, LONGEST_NAME).join("") + (letters.length > LONGEST_NAME ? "…" : "");
  const share = `${Math.round(100 * suspect.share)}%`;
  return [
    frame.label(`alarm: ${name} (${share})`, "bad", frame.x(record), 13),
    frame.label(
      `changepoint ≈ ${whole(changepoint)}`,
      "warn",
      frame.x(changepoint),
      frame.y(0.68 * threshold),
    ),
  ];
}
