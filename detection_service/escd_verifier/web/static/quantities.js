// What probes measure of a qubit or coupler, in the units that people use.

import { capitalised, plusMinus, short, toStep } from "./format.js";
import { QUANTITIES as SENT } from "./tables.js";

/** `longer` is set if more is better, and `signed` if it can move either way. */
export const QUANTITIES = Object.fromEntries(
  Object.entries(SENT).map(([key, { title, unit, of_couplers: ofCouplers, is_angle: signed, cause }]) => [
    key,
    { name: capitalised(title), scale: unit.scale, unit: unit.symbol, longer: unit.name === "s", signed, ofCouplers, cause },
  ]),
);

export const isQuantity = (word) => Object.hasOwn(QUANTITIES, word);

/** The one whose limit an incident has crossed, if any. */
export const quantityOf = ({ cause }) => Object.keys(QUANTITIES).find((each) => QUANTITIES[each].cause === cause);

/** Those of a part with these qubits. */
export const quantitiesOf = ({ length }) =>
  Object.keys(QUANTITIES).filter((each) => length === (QUANTITIES[each].ofCouplers ? 2 : 1));

/** Such as "150 ± 4 µs", with one standard error. */
export function reading(quantity, measured) {
  const { scale, unit, longer } = QUANTITIES[quantity];
  if (!measured) return "no value";
  if (measured.value === null) return `too ${longer ? "long" : "large"} to measure`;
  const { value, stderr } = measured;
  if (measured.beyond_range) return `at ${longer ? "most" : "least"} ${short(scale * Math.abs(value))}${unit}`;
  return (stderr ? plusMinus(scale * value, scale * stderr) : toStep(scale * value, Math.max(Math.abs(scale * value) / 30, 0.01))) + unit;
}

/** It grows as a part gets worse. */
export function badness(quantity, { value }) {
  if (QUANTITIES[quantity].longer) return value === null ? 0 : 1 / value;
  return Math.abs(value ?? Infinity);
}
