// A monitor's observables, grouped by the qubit, pair or larger set that they act on.

import { whole } from "./format.js";
import { folded, namedParts } from "./probes.js";

const QUBITS_NAMED = 6;

/** What an address calls these qubits: the stream's numbers, or with named parts the device's. */
export const keyOf = (qubits, stream) =>
  (namedParts(stream) ? qubits.map((qubit) => deviceNumber(qubit, stream)) : qubits)
    .toSorted((a, b) => a - b)
    .join("-");

/** The `qubits` and `key` of the part that an observable or a suspect belongs to. */
export function partOf(observable, stream) {
  const order = (qubit) => (namedParts(stream) ? deviceNumber(qubit, stream) : qubit);
  const qubits = folded(observable, stream).toSorted((a, b) => order(a) - order(b));
  return { qubits, key: keyOf(qubits, stream) };
}

/**
 * How far the recent value is from the healthy one: 0 there, and 1 at the end of the range. With no
 * baseline, that is the range's middle. Null while it has no value or no range.
 */
export function shiftOf({ value, baseline, min, max, lowest, highest }) {
  if (value === null || (min === null && max === null)) return null;
  const [low, high] = [min ?? lowest ?? max, max ?? highest ?? min];
  const healthy = baseline ?? (low + high) / 2;
  const end = value < healthy ? min : max;
  if (end === null || value === healthy) return 0;
  return Math.abs(value - healthy) / Math.abs(end - healthy);
}

/** For sorting observables: firing ones first, and then the furthest from health. */
export const worstFirst = (a, b) =>
  Boolean(b.firing) - Boolean(a.firing) || (shiftOf(b) ?? 0) - (shiftOf(a) ?? 0) || 0;

/** A map from each key to its `qubits`, `observables`, those `firing`, and their largest `shift`. */
export function qubitGroups(observables, stream) {
  const groups = new Map();
  for (const each of observables) {
    const { qubits, key } = partOf(each, stream);
    if (!groups.has(key)) groups.set(key, { key, qubits, observables: [], firing: [], shift: null });
    const [group, shift] = [groups.get(key), shiftOf(each)];
    group.observables.push(each);
    if (each.firing) group.firing.push(each);
    if (shift !== null) group.shift = Math.max(group.shift, shift);
  }
  if (stream?.code && groups.size > 1) addPartsOfCode(groups, stream);
  return groups;
}

/** A gate or a data qubit has no observable of its own, so it shows those of the stabilizers near it. */
function addPartsOfCode(groups, stream) {
  const near = Array.from({ length: stream.qubits }, (_, qubit) => [qubit]);
  for (const [a, b] of stream.couplings) [near[a], near[b]] = [[...near[a], b], [...near[b], a]];
  const own = new Map(near.map((_, qubit) => [qubit, []]));
  for (const { qubits, observables } of groups.values()) for (const qubit of qubits) own.get(qubit).push(...observables);
  for (const qubits of [...near.map((_, qubit) => [qubit]), ...stream.couplings]) {
    const key = keyOf(qubits, stream);
    const observables = [...new Set(qubits.flatMap((qubit) => near[qubit]).flatMap((qubit) => own.get(qubit)))];
    if (!groups.has(key)) groups.set(key, { key, qubits, observables, firing: [], shift: null, isIndirect: true });
  }
}

/** For each qubit that shares a firing observable with others, the smallest such group. */
export function firingTogether(groups) {
  const firing = [...groups.values()].filter((group) => group.firing.length && group.qubits.length > 1);
  firing.sort((a, b) => b.qubits.length - a.qubits.length);
  return new Map(firing.flatMap((group) => group.qubits.map((qubit) => [qubit, group])));
}

export const deviceNumber = (qubit, stream) => stream?.physical_qubits[qubit] ?? qubit;

/** The circuit of a column, and its qubit there, if the stream has circuits side by side. */
function inCircuit(column, stream) {
  let start = 0;
  for (const { name, bits } of stream.circuits) {
    if (column < start + bits) return [name, stream.physical_qubits[column] ?? column - start];
    start += bits;
  }
}

/** As incidents name it. */
export const numberOnDevice = (qubit, stream) =>
  stream?.circuits.length ? inCircuit(qubit, stream)?.[1] : deviceNumber(qubit, stream);

/** Such as "Pair 0–1 (device 57–58)", "Circuit 1, qubit 0" or "Detector 115". */
export function groupTitle(qubits, stream) {
  if (!qubits.length) return "Whole register";
  if (qubits.length > QUBITS_NAMED) return `${whole(qubits.length)} qubits`;
  const [noun, mark] = [["Qubit"], ["Pair", "–"]][qubits.length - 1] ?? ["Qubits", ", "];
  const own = qubits.join(mark);
  if (stream?.circuits.length) {
    const places = qubits.map((column) => inCircuit(column, stream));
    const [[first]] = places;
    return places.every(([name]) => name === first)
      ? `Circuit ${first}, ${noun.toLowerCase()} ${places.map(([, qubit]) => qubit).join(mark)}`
      : places.map(([name, qubit]) => `Circuit ${name}, qubit ${qubit}`).join("; ");
  }
  if (stream?.detectors) return qubits.length > 1 ? `Detectors ${qubits.join(", ")}` : `Detector ${own}`;
  const device = qubits.map((qubit) => deviceNumber(qubit, stream)).join(mark);
  if (namedParts(stream)) return `${qubits.length === 2 ? (stream.code ? "Gate" : "Coupler") : noun} ${device}`;
  return `${noun} ${own}${device === own ? "" : ` (device ${device})`}`;
}
