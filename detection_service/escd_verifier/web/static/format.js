// Numbers and times as people read them.

const YEAR = 365 * 86_400;

export const whole = (number) => Math.round(number).toLocaleString("en-US");

export const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

export function short(number, digits = 3) {
  const rounded = Number(number.toPrecision(digits));
  const size = Math.abs(rounded);
  const text = size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
  return text.replace("e+", "e").replace(/^-/, "−");
}

/** With no digits finer than `step`. */
export function toStep(number, step) {
  const unit = 10 ** Math.floor(Math.log10(step));
  return short(Math.round(number / unit) * unit || 0, 12);
}

/** Both to the same place, which the spread's first digit sets, or its second after a 1. */
export function plusMinus(mean, spread) {
  if (!(spread > 1e-9 * Math.abs(mean))) return short(mean);
  if (spread < 1e-6) return `${toStep(mean, spread / 2)} ± ${short(spread, 1)}`;
  const places = Math.max(0, -Math.floor(Math.log10(spread / 2)));
  const fixed = (number) => number.toFixed(places).replace(/^-(?=[0.]*$)/, "").replace("-", "−");
  return `${fixed(mean)} ± ${fixed(spread)}`;
}

export function powerOfTen(exponent) {
  const raised = [...String(exponent)].map((digit) => "⁰¹²³⁴⁵⁶⁷⁸⁹"[digit] ?? "⁻").join("");
  return exponent === 0 ? "1" : `10${raised}`;
}

/** The evidence itself, from its natural logarithm. */
export function evidence(logarithm) {
  if (Math.abs(logarithm) < Math.log(1000)) return short(Math.exp(logarithm), 2);
  const decades = logarithm / Math.LN10;
  const exponent = Math.floor(decades + 0.002);
  const mantissa = short(10 ** (decades - exponent), 2);
  return mantissa === "1" ? powerOfTen(exponent) : `${mantissa}×${powerOfTen(exponent)}`;
}

/** In the browser's zone, and in a form that the page's fields take. Today's has no date. */
export function moment(timestamp) {
  const date = new Date(timestamp);
  const clock = date.toTimeString().slice(0, 8);
  if (date.toDateString() === new Date().toDateString()) return clock;
  const day = [date.getFullYear(), date.getMonth() + 1, date.getDate()];
  return `${day.map((each) => String(each).padStart(2, "0")).join("-")} ${clock}`;
}

/** Such as "3 min 5 s" or "32 years", as the commands write it. */
export function duration(seconds) {
  if (seconds >= 2 * YEAR) return `${short(seconds / YEAR)} years`;
  const units = [["d", 86_400, Infinity], ["h", 3600, 24], ["min", 60, 60], ["s", 1, 60]];
  const counts = units.map(([unit, length, most]) => [Math.floor(Math.round(seconds) / length) % most, unit]);
  const first = counts.findIndex(([count]) => count > 0);
  return first < 0 ? `${short(Math.max(seconds, 0), 1)} s` : counts.slice(first, first + 2).flat().join(" ");
}

/** Between two times in milliseconds, to the second. */
export const timeBetween = (from, to) => duration(Math.round((to - from) / 1000));

/** How long a stream takes over this many records, or null. It says if the rate is only a wish. */
export function timeFor(records, { status, rate, measured_rate: measured }) {
  if (!["running", "open"].includes(status) || !(measured ?? rate)) return null;
  return `about ${duration(records / (measured ?? rate))}${measured ? "" : " at its configured rate"}`;
}

/** A value of an observable, with the digits that matter beside its range. */
export function valueOf({ min, max, lowest, highest }, value) {
  const [low, high] = [Math.max(min ?? lowest, lowest ?? -Infinity), Math.min(max ?? highest, highest ?? Infinity)];
  const width = Math.min(high - low, min !== null && max !== null ? Infinity : (highest - lowest) / 5);
  return width > 0 ? toStep(value, width / 10) : short(value);
}

/** A learned end that no state can pass is left out: it would only puzzle. */
export function rangeOf(observable) {
  const { min, max, lowest, highest } = observable;
  if (!isLearned(observable) || min === null || max === null || lowest === null || (min <= lowest && max >= highest)) return [min, max];
  return [min <= lowest ? null : min, max >= highest ? null : max];
}

export const isLearned = ({ tolerance, factor }) => tolerance != null || factor != null;

/** Ends that a user gave are shown as given, and learned ones are rounded. */
export function healthyRange(observable) {
  const [min, max] = rangeOf(observable);
  const end = (value) => (isLearned(observable) ? valueOf(observable, value) : short(value, 8));
  if (min === null) return `at most ${end(max)}`;
  return max === null ? `at least ${end(min)}` : `${end(min)} to ${end(max)}`;
}

export const capitalised = (text) => text[0].toUpperCase() + text.slice(1);

export const uncapitalised = (text) => text[0].toLowerCase() + text.slice(1);

export const sentence = (text) => capitalised(text).replace(/\.?$/, ".");
