// A trace laid out along the record axis: its unbroken stretches, its alarms, and what to show.

import { moment, whole } from "./format.js";

const RECENT_POINTS = 150;

/**
 * `alarms` are newest first. `span` is `recent`, `all`, `alarm` or `chosen`. For `alarm`, `around`
 * picks an alarm or incident, given the alarms of this run. `chosen` runs between `ends`: records,
 * ISO times or undefined. If there is nothing to draw, the result has only a `refusal`.
 */
export function timeline({ points: trace, alarms: raised }, monitor, shots, { span, ends, axis, around }) {
  if (!trace.length) return { refusal: "It has read no records since it was registered or reset." };
  const tracked = monitor.on_alarm === "track";
  const points = trace.map((point, at) => {
    const start = point.record + 1 - point.rounds * shots;
    // A holdoff leaves records unread.
    const afterGap = at === 0 || start > trace[at - 1].record + 1;
    const crossed = !tracked && point.log_statistic >= monitor.log_threshold;
    return { ...point, start, afterGap, crossed, time: Date.parse(point.measured_at) };
  });
  const alarms = ofThisRun(raised, points, monitor);
  // A point has the time at which its batch ended, which is true only of the batch's last one.
  const timed = points.filter((point, at) => point.time !== points[at + 1]?.time);
  const timeOf = (record) => interpolate(timed, "record", "time", record);
  const recordAt = (time) => interpolate(timed, "time", "record", time);
  let from = points.at(span === "recent" ? -Math.min(RECENT_POINTS, points.length) : 0).start;
  let to = points.at(-1).record;
  if (span === "alarm") {
    const event = around(alarms);
    if (!event || event.record < from) return { refusal: "No alarm has come here since the last reset." };
    const last = Math.min(endOf(event), to);
    const margin = Math.max(event.record - event.changepoint, (last - event.changepoint) / 6, 50 * shots);
    [from, to] = [Math.max(from, event.changepoint - 3 * margin), Math.min(to, last + 2 * margin)];
  } else if (span === "chosen") {
    const [first, last] = ends.map((end) => {
      if (typeof end !== "string") return end;
      const time = Date.parse(end);
      return time < timed[0].time ? from - 1 : time > timed.at(-1).time ? to + 1 : recordAt(time);
    });
    if (first > last || (typeof ends[0] === typeof ends[1] && ends[0] > ends[1])) {
      return { refusal: "This stretch ends before it begins. Swap From and To." };
    }
    const [start, stop] = [Math.max(first ?? from, from), Math.min(last ?? to, to)];
    if (start >= stop || !points.some((point) => overlaps(point, { from: start, to: stop }))) {
      const times = `${moment(timed[0].time)} to ${moment(timed.at(-1).time)}`;
      const read = `It has read records ${whole(from)} to ${whole(to)}, from ${times}.`;
      return { refusal: `No records lie in this stretch. ${read}` };
    }
    [from, to] = [start, stop];
  }
  return {
    points,
    from,
    to: Math.max(to, from + 1),
    rounds: (to - from + 1) / shots,
    endsNow: to === points.at(-1).record && span !== "chosen",
    alarms: alarms.filter((alarm) => endOf(alarm) >= from && alarm.changepoint <= to),
    tracked,
    clock: axis === "time" ? { timeOf, recordAt } : null,
  };
}

export const overlaps = ({ start, record }, { from, to }) => record >= from && start <= to;

/** The last record that an alarm or incident speaks of. */
export const endOf = ({ tracked = true, record, resolved_record: end }) => (tracked ? (end ?? Infinity) : record);

/** Alarms outlive a reset and the trace does not. */
function ofThisRun(alarms, points, monitor) {
  const seen = new Set();
  return alarms.filter(({ record, tracked, raised_at, resolved_by, suspects }) => {
    const key = tracked ? `${record} ${suspects[0].observable}` : record;
    const point = record >= points[0].start && points.find((each) => each.record >= record);
    const isOwn = tracked
      ? resolved_by !== "reset" && Date.parse(raised_at) >= Date.parse(monitor.created_at)
      : point?.crossed;
    return point && isOwn && !seen.has(key) && seen.add(key);
  });
}

function interpolate(points, given, wanted, value) {
  const at = points.findIndex((point) => point[given] >= value);
  if (at <= 0) return points.at(at)[wanted];
  const [before, after] = [points[at - 1], points[at]];
  const share = (value - before[given]) / (after[given] - before[given]);
  return before[wanted] + share * (after[wanted] - before[wanted]);
}

/** `items` cut before each one for which `begins(item, previous)` holds. */
export function stretches(items, begins) {
  const found = [];
  items.forEach((item, at) => {
    if (at === 0 || begins(item, items[at - 1])) found.push([]);
    found.at(-1).push(item);
  });
  return found;
}
