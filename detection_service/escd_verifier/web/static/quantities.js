// What probes measure of a qubit or coupler, in the units that people use.

import { plusMinus, short } from "./format.js";

const PERCENT = { scale: 100, unit: "%" };
const TIME = { scale: 1e6, unit: " µs", longer: true };
const FREQUENCY = { scale: 1e-3, unit: " kHz", signed: true };

/** `longer` is set if more is better, and `signed` if the ideal is 0. */
export const QUANTITIES = {
  t1: { name: "T1", ...TIME },
  readout: { name: "Readout error", ...PERCENT },
  cz: { name: "CZ error", ...PERCENT, ofCouplers: true },
  dephasing: { name: "Tφ", ...TIME },
  detuning: { name: "Detuning", ...FREQUENCY },
  rotation: { name: "Over-rotation", ...PERCENT, signed: true },
  zz: { name: "ZZ", ...FREQUENCY, ofCouplers: true },
};

export const isQuantity = (word) => Object.hasOwn(QUANTITIES, word);

/** Those of a part with these qubits. */
export const quantitiesOf = ({ length }) =>
  Object.keys(QUANTITIES).filter((each) => length === (QUANTITIES[each].ofCouplers ? 2 : 1));

/** Such as "150 ± 4 µs", with one standard error. */
export function reading(quantity, measured) {
  const { scale, unit, longer } = QUANTITIES[quantity];
  if (!measured) return "not measured";
  if (measured.value === null) return `too ${longer ? "long" : "large"} to measure`;
  const { value, stderr } = measured;
  return (stderr ? plusMinus(scale * value, scale * stderr) : short(scale * value)) + unit;
}

/** It grows as a part gets worse. */
export function badness(quantity, { value }) {
  if (QUANTITIES[quantity].longer) return value === null ? 0 : 1 / value;
  return Math.abs(value ?? Infinity);
}
