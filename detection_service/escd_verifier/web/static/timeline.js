// A trace laid out along the record axis: its alarms, its gaps, and what to show.

import { moment, whole } from "./format.js";

const RECENT_POINTS = 150;
/** The room of one pause at least, and of all together at most, as a share of the records' own. */
const PAUSE_ROOM = { least: 0.03, most: 0.5 };

/**
 * `alarms` and `gaps` are newest first. `span` is `recent`, `all`, `alarm` or `chosen`. For `alarm`, `around`
 * picks an alarm or incident, given the alarms of this run. `chosen` runs between `ends`: records,
 * ISO times or undefined. If there is nothing to draw, the result has only a `refusal`.
 */
export function timeline({ points: trace, alarms: raised, gaps: stored }, monitor, shots, { span, ends, axis, around }) {
  if (!trace.length) return { refusal: "It has read no records since it was registered or reset." };
  const tracked = monitor.on_alarm === "track";
  const gaps = stored.toReversed().map((gap) => ({
    ...gap,
    isPause: gap.cause === "unmeasured",
    isRead: gap.cause === "baseline",
  }));
  const resumptions = new Set(gaps.filter((gap) => gap.isPause).map((gap) => gap.stop));
  const points = trace.map((point, at) => {
    const start = point.record + 1 - point.rounds * shots;
    // A holdoff leaves records unread.
    const afterSkip = at === 0 || start > trace[at - 1].record + 1;
    const afterGap = afterSkip || resumptions.has(start);
    const crossed = !tracked && point.log_statistic >= monitor.log_threshold;
    return { ...point, start, afterSkip, afterGap, crossed, time: Date.parse(point.measured_at) };
  });
  const alarms = ofThisRun(raised, points, monitor);
  // A point has the time at which its batch ended, which is true only of the batch's last one.
  const batchEnds = points.filter((point, at) => point.time !== points[at + 1]?.time);
  // A pause lies between two records, so its times fall on fractions of a record.
  const edges = gaps
    .filter(({ isPause, stop }) => isPause && stop > points[0].start && stop <= points.at(-1).record)
    .flatMap((gap) => [{ record: gap.start - 1, time: Date.parse(gap.began_at) }, { record: gap.stop, time: Date.parse(gap.ended_at) }]);
  const timed = [...edges, ...batchEnds].sort((a, b) => a.record - b.record);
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
  const inView = gaps.filter(({ start, stop }) => stop > from && start - 1 < to);
  const pauses = axis === "time" ? inView.filter((gap) => gap.isPause) : [];
  return {
    points,
    from,
    to: Math.max(to, from + 1),
    gaps: inView,
    place: placing(from, Math.max(to, from + 1), pauses, timeOf),
    rounds: (to - from + 1) / shots,
    endsNow: to === points.at(-1).record && span !== "chosen",
    alarms: alarms.filter((alarm) => endOf(alarm) >= from && alarm.changepoint <= to),
    tracked,
    clock: axis === "time" ? { timeOf, recordAt } : null,
  };
}

/** From a record to its place, 0 to 1. A pause is drawn to scale, unless it would crowd out the records. */
function placing(from, to, pauses, timeOf) {
  const lengths = pauses.map(({ stop }) => timeOf(stop) - timeOf(stop - 1));
  const paused = lengths.reduce((sum, each) => sum + each, 0);
  const unit = Math.max(timeOf(to) - timeOf(from) - paused, paused / PAUSE_ROOM.most);
  const least = Math.min(PAUSE_ROOM.least, PAUSE_ROOM.most / pauses.length);
  const along = (record) =>
    pauses.reduce(
      (sum, { stop }, at) => sum + Math.max(lengths[at] / unit, least) * Math.min(Math.max(record - stop + 1, 0), 1),
      record / (to - from),
    );
  const [left, right] = [along(from), along(to)];
  return (record) => (along(record) - left) / (right - left);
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
