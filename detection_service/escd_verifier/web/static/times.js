// Times as users type them and as axes show them, in the browser's time zone.

import { Problem } from "./api.js";

const SECOND = 1000;
const DAY = 86_400;
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 43_200]
  .concat([1, 2, 7, 14, 30, 90, 365].map((days) => days * DAY));

/** What a monitor's start may be, beside a record or a time. */
export const STARTS = { words: ["latest", "earliest"] };

const TIME = new RegExp(
  String.raw`^(?:(\d{4})[-/]?(\d\d)[-/]?(\d\d))?` +
    String.raw`(?:(?:^|[ T,]+)([01]?\d|2[0-3])(?::?([0-5]\d)(?::?([0-5]\d)(?:[.,](\d+))?)?)?)?` +
    String.raw` ?(Z|UTC|([+-]\d\d):?(\d\d)?)?$`,
  "i",
);

/** A whole number, with or without commas; else undefined. */
export const countIn = (text) =>
  /^(\d+|\d{1,3}(,\d{3})+)$/.test(text) ? Number(text.replaceAll(",", "")) : undefined;

/**
 * What `input` holds: a record index, one of `words`, or a time as ISO text in UTC. No other text
 * is passed on, since the verifier would read a time with no zone as UTC. With `last`, a time means
 * the end of the day, hour, minute or second that was typed.
 */
export function recordOrTime({ value, name }, { words = [], last = false } = {}) {
  const typed = value.trim();
  if (!typed) return undefined;
  if (words.includes(typed.toLowerCase())) return typed.toLowerCase();
  const found = countIn(typed) ?? timeIn(typed, last);
  if (found !== undefined) return found;
  const choices = [...words, "a record"].join(", ");
  throw new Problem(422, `write ${choices}, or a time such as 08:00 or 2026-03-01 08:00`, name);
}

function timeIn(text, last) {
  const [, year, month, day, hour, minute, second, fraction, zone, hours, minutes] = TIME.exec(text) ?? [];
  if (!year && !hour) return undefined;
  const today = new Date();
  const date = year ? [+year, month - 1, +day] : [today.getFullYear(), today.getMonth(), today.getDate()];
  // A 31st of April would become the 1st of May.
  if (new Date(...date).getMonth() !== date[1]) return undefined;
  const milliseconds = fraction?.padEnd(3, "0").slice(0, 3);
  const parts = [...date, ...[hour, minute, second, milliseconds].filter(Boolean).map(Number)];
  if (last) parts[parts.length - 1] += fraction ? 10 ** Math.max(3 - fraction.length, 0) : 1;
  const offset = hours ? 60 * hours + Number(hours[0] + (minutes ?? 0)) : 0;
  const time = zone ? Date.UTC(...parts) - 60 * SECOND * offset : new Date(...parts).getTime();
  return new Date(time - last).toISOString().replace("Z", last ? "999Z" : "Z");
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
