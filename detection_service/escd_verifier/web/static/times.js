// Times as users type them and as axes show them, in the browser's time zone.

const SECOND = 1000;
const DAY = 86_400;
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200]
  .concat([1, 2, 7, 14, 30, 90, 365].map((days) => days * DAY));

/**
 * A record index as a number, or a time such as "08:00" or "2026-03-01 08:00" as ISO text with its
 * zone, since the verifier would take UTC. Anything else is left for the verifier to judge.
 */
export function recordOrTime(text) {
  const typed = text.trim();
  if (!typed) return undefined;
  if (/^(\d+|\d{1,3}(,\d{3})+)$/.test(typed)) return Number(typed.replaceAll(",", ""));
  const local = /^(?:(\d{4})-(\d\d)-(\d\d))?[ T]?(?:(\d\d?):([0-5]\d)(?::([0-5]\d))?)?$/.exec(typed);
  if (!local) return typed;
  const now = new Date();
  const today = [now.getFullYear(), now.getMonth() + 1, now.getDate(), 0, 0, 0];
  const [year, month, day, ...clock] = today.map((each, at) => Number(local[at + 1] ?? each));
  const date = new Date(year, month - 1, day, ...clock);
  // A 31st of April would become the 1st of May.
  return date.getMonth() === month - 1 && date.getDate() === day ? date.toISOString() : typed;
}

/** At most about `count` round times from `first` to `last`, as [milliseconds, text]. */
export function timeTicks(first, last, count) {
  const rough = (last - first) / SECOND / count;
  const step = STEPS.find((each) => each >= rough) ?? Math.ceil(rough / DAY) * DAY;
  const offset = (time) => new Date(time).getTimezoneOffset() * 60 * SECOND;
  const [start, stop] = [first, last].map((time) => (time - offset(time)) / SECOND / step);
  return Array.from({ length: Math.floor(stop) - Math.ceil(start) + 1 }, (_, at) => {
    const local = (Math.ceil(start) + at) * step * SECOND;
    const date = new Date(local + offset(local + offset(first)));
    const text =
      local % (DAY * SECOND) === 0
        ? date.toLocaleDateString([], { month: "short", day: "numeric" })
        : date.toTimeString().slice(0, step < 60 ? 8 : 5);
    return [date.getTime(), text];
  });
}
