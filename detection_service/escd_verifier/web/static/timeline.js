// A trace laid out along the record axis: its unbroken stretches, its alarms, and what to show.

const RECENT_POINTS = 250;

/**
 * Null for an empty trace. `alarms` are newest first. `span` is `recent`, `alarm`, `all` or
 * `chosen`, which runs between `ends`: records, ISO times or undefined.
 */
export function timeline({ points: trace, alarms: raised }, monitor, shots, { span, ends, axis }) {
  if (!trace.length) return null;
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
  if (span === "alarm" && alarms.length) {
    const { record, changepoint } = alarms[0];
    const climb = Math.max(record - changepoint, 50 * shots);
    from = Math.max(points[0].start, changepoint - 3 * climb);
    to = Math.min(to, record + climb);
  } else if (span === "chosen") {
    const [first, last] = ends.map((end) => (typeof end === "string" ? recordAt(Date.parse(end)) : end));
    [from, to] = [first ?? from, last ?? to];
  }
  return {
    points,
    from,
    to: Math.max(to, from + 1),
    alarms: alarms.filter((alarm) => endOf(alarm) >= from && alarm.changepoint <= to),
    tracked,
    clock: axis === "time" ? { timeOf, recordAt } : null,
  };
}

/** The last record that an alarm speaks of. */
export const endOf = (alarm) => (alarm.tracked ? (alarm.resolved_record ?? Infinity) : alarm.record);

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
