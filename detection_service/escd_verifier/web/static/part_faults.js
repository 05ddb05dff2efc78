// Which incidents bear on a qubit or coupler, and which part stands for a wide one.

import { isOfOnePart, isOpen, keysOfIncident } from "./incidents.js";
import { quantitiesOf, quantityOf } from "./quantities.js";
import { numberOnDevice, partOf } from "./qubit_groups.js";

/** Those that cover it or have one of its alarms: the `chosen` one, then open ones, then its own. */
export function incidentsOn(group, stream, incidents, alarms, chosen) {
  const numbers = group.qubits.map((qubit) => numberOnDevice(qubit, stream));
  const ids = new Set(alarms.filter(({ suspects }) => partOf(suspects[0], stream).key === group.key).map(({ id }) => id));
  const covers = ({ qubits, other_parts: others }) =>
    [qubits, ...others].some((part) => numbers.length && numbers.every((each) => part.includes(each)));
  const isOwn = (each) => isOfOnePart(each) && keysOfIncident(each, stream)[0] === group.key;
  return incidents
    .filter((each) => covers(each) || each.alarms.some((id) => ids.has(id)))
    .sort((a, b) => (b === chosen) - (a === chosen) || isOpen(b) - isOpen(a) || isOwn(b) - isOwn(a));
}

/** The quantity that shows what is or was wrong with a part. `incidents` are from `incidentsOn`. */
export function faultyQuantity(group, incidents, chosen) {
  const present = incidents.filter((each) => each === chosen || isOpen(each));
  const ranked = [...present.map(quantityOf), ...group.firing.map((each) => each.quantity), ...incidents.map(quantityOf)];
  return ranked.find((each) => quantitiesOf(group.qubits).includes(each));
}

/** That of the incident's median alarm; or any of its parts, if its alarms are too old to be at hand. */
export function typicalPart(incident, stream, { alarms, groups }) {
  const [ids, quantity] = [new Set(incident.alarms), quantityOf(incident)];
  const suspects = alarms
    .filter(({ id, suspects: [first] }) => ids.has(id) && first.quantity === quantity)
    .map(({ suspects: [first] }) => first)
    .sort((a, b) => Math.abs(a.estimate) - Math.abs(b.estimate));
  if (suspects.length) return groups.get(partOf(suspects[suspects.length >> 1], stream).key);
  const isInside = (qubit) => incident.qubits.includes(numberOnDevice(qubit, stream));
  return [...groups.values()].find(({ qubits }) => quantitiesOf(qubits).includes(quantity) && qubits.every(isInside));
}
