// A trace laid out along the record axis: its unbroken stretches, its alarms, and what to show.

const RECENT_POINTS = 250;

/** Null for an empty trace. `alarms` are newest first, and `span` is `recent`, `alarm` or `all`. */
export function timeline({ points: trace, alarms: raised }, shots, logThreshold, span) {
  if (!trace.length) return null;
  const points = trace.map((point, at) => {
    const start = point.record + 1 - point.rounds * shots;
    // A holdoff leaves records unread.
    const afterGap = at === 0 || start > trace[at - 1].record + 1;
    return { ...point, start, afterGap, crossed: point.log_statistic >= logThreshold };
  });
  // Alarms outlive a reset and the trace does not. Those of this run end where it crossed.
  const alarms = raised.filter(
    ({ record }, at) =>
      record >= points[0].start &&
      points.find((point) => point.record >= record)?.crossed &&
      raised.findIndex((other) => other.record === record) === at,
  );
  let from = points.at(span === "all" ? 0 : -Math.min(RECENT_POINTS, points.length)).start;
  let to = points.at(-1).record;
  if (span === "alarm" && alarms.length) {
    const { record, changepoint } = alarms[0];
    const climb = Math.max(record - changepoint, 50 * shots);
    from = Math.max(points[0].start, changepoint - 3 * climb);
    to = Math.min(to, record + climb);
  }
  return {
    points,
    from,
    to: Math.max(to, from + 1),
    alarms: alarms.filter((alarm) => alarm.record >= from && alarm.changepoint <= to),
  };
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
