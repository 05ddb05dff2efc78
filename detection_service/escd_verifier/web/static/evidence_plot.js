// A monitor's evidence against its threshold, on a logarithmic scale.

import { h, svg } from "./dom.js";
import { counted, evidence, moment, powerOfTen, whole } from "./format.js";
import { Frame, ticks } from "./frame.js";
import { stretches } from "./timeline.js";

const LONGEST_NAME = 22;

export function evidencePlot(view, threshold, width) {
  const { points, alarms } = view;
  const height = width < 500 ? 190 : 230;
  const frame = new Frame(view, [-0.08 * threshold, 1.25 * threshold], width, height);
  const within = (level) => Math.min(Math.max(level, frame.low), 1.1 * threshold);
  // Each alarm ends a detector, and the next starts afresh.
  const lines = stretches(points, (point, previous) => point.afterGap || previous.crossed).map(
    (run) => [[run[0].start, 0], ...run.map((each) => [each.record, within(each.log_statistic)])],
  );
  const levels = ticks(0, threshold / Math.LN10, 5, 1).map((decade) => [
    decade * Math.LN10,
    powerOfTen(decade),
  ]);
  const dot = ({ record, log_statistic: level }) =>
    svg("circle", { class: "dot", r: 4.5, cx: frame.x(record), cy: frame.y(within(level)) });
  const marks = [
    frame.changes(alarms.map((alarm) => [alarm.changepoint, alarm.record])),
    frame.level(threshold, "threshold"),
    svg("path", { class: "line", d: lines.map(frame.path).join("") }),
    alarms.map(dot),
    frame.label(`threshold ${evidence(threshold)}`, "bad", -4, frame.y(threshold) + 14),
    alarms.length > 0 && labels(frame, alarms[0], threshold),
  ];
  const last = points.at(-1);
  const description =
    `Evidence by record, now ${evidence(last.log_statistic)} against a threshold of ` +
    `${evidence(threshold)}, with ${counted(alarms.length, "alarm")} marked`;
  return h(
    "figure",
    {},
    frame.draw(description, levels, marks),
    h(
      "figcaption",
      { class: "caption" },
      `By record, up to ${moment(last.measured_at)}. A slow rise is normal.`,
      alarms.length > 0 && " Changepoints and suspects are only estimates.",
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
