// Numbers and times as people read them.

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
  return short(Math.round(number / unit) * unit, 12);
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

export function moment(timestamp) {
  const date = new Date(timestamp);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString() : date.toLocaleString();
}

export function duration(seconds) {
  const units = [["year", 31_557_600], ["day", 86_400], ["hour", 3600], ["minute", 60]];
  const [unit, length] = units.find(([, each]) => seconds >= 2 * each) ?? ["second", 1];
  return `${short(seconds / length, 2)} ${unit}s`;
}

export function healthyRange({ min, max }) {
  if (min === null) return `at most ${short(max, 8)}`;
  return max === null ? `at least ${short(min, 8)}` : `${short(min, 8)} to ${short(max, 8)}`;
}

export const sentence = (text) => text[0].toUpperCase() + text.slice(1).replace(/\.?$/, ".");
