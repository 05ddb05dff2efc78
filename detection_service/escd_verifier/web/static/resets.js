// Resetting a monitor or some of its qubits, and accepting an incident. Each says what will end.

import { get, getAll, request, route } from "./api.js";
import { confirmThen } from "./confirm.js";
import { h, named } from "./dom.js";
import { capitalised, counted, isLearned, whole } from "./format.js";
import { incidentsOf, isOpen } from "./incidents.js";
import { namedParts } from "./probes.js";
import { numberOnDevice } from "./qubit_groups.js";
import { streamOf } from "./state.js";
import { button, notice } from "./widgets.js";

const MOST_LISTED = 6;

const paragraph = (...content) => h("p", {}, content);
const send = ({ name }, body) => request("POST", route("monitors", name, "reset"), body);

function list(texts) {
  const rest = texts.length > MOST_LISTED && h("li", {}, `and ${whole(texts.length - MOST_LISTED)} more`);
  return h("ul", {}, texts.slice(0, MOST_LISTED).map((text) => h("li", {}, named(capitalised(text)))), rest);
}

/** `ending` are the open incidents that end, of `open` in all. */
function whatStays(open, ending) {
  const count = open.length - ending.length;
  const others = count > 0 && `${counted(count, "other incident")} ${count > 1 ? "stay" : "stays"} open. `;
  return paragraph(others, "Everything else keeps its ranges and evidence, and no plot is dropped.");
}

const teachesAFault = () =>
  notice("warn", "What you reset learns its fault as healthy. Unless you have recalibrated, start well before the fault.");

/** With `qubits`, the dialog offers to reset only those. */
export function reset(monitor, qubits = []) {
  const numbers = namedParts(streamOf(monitor)) ? "device's" : "stream's";
  const words = (typed) => (typed ? ofQubits(monitor, typed) : ofAll(monitor));
  confirmThen("Reset", words, (body) => send(monitor, body), { qubits, numbers });
}

function ofAll({ name, baseline, firing }) {
  const relearns = baseline && !baseline.stop;
  const consequence = [
    paragraph(
      "All its evidence and plots are dropped. Its alarms and incidents are kept, but the open ones end.",
      relearns && " It learns a new baseline, so the device should be healthy.",
    ),
    relearns && firing > 0 && teachesAFault(),
  ];
  return [["all of ", named(name)], consequence];
}

function ofQubits(monitor, typed) {
  const [stream, open] = [streamOf(monitor), incidentsOf(monitor).filter(isOpen)];
  const numbers = namedParts(stream) ? typed : typed.map((qubit) => numberOnDevice(qubit, stream));
  const ending = open.filter(({ qubits }) => qubits.every((each) => numbers.includes(each)));
  const isFiring = open.some(({ qubits }) => qubits.some((each) => numbers.includes(each)));
  const consequence = [
    paragraph("Only what is watched there begins anew", monitor.baseline ? ", and learns its usual values again." : "."),
    ending.length > 0 && [paragraph("This ends:"), list(ending.map(({ summary }) => summary))],
    whatStays(open, ending),
    monitor.baseline && isFiring && teachesAFault(),
  ];
  return [`${typed.length > 1 ? "qubits" : "qubit"} ${typed.join(", ")}`, consequence];
}

export const acceptButton = (incident, monitor) =>
  isOpen(incident) && button("Accept", () => accept(incident, monitor));

async function accept(incident, monitor) {
  // A monitor that does not track has no alarms that fire.
  const alarms = await firingIn(incident, monitor).catch(() => []);
  const areGiven = alarms.length ? alarms.map((each) => each.isGiven) : [!monitor.baseline];
  const consequence = [
    paragraph(h("strong", {}, named(capitalised(incident.summary)))),
    alarms.length
      ? [paragraph(`This ends the incident and ${counted(alarms.length, "alarm")}, on:`), list(alarms.map(({ title }) => title))]
      : paragraph("This ends the incident and its alarms."),
    areGiven.includes(false) && paragraph("The values from now on become the usual ones, so this fault will count as healthy."),
    areGiven.includes(true) &&
      notice("warn", "A limit that you gave stays, so its alarm will return while the fault lasts. To change it, edit the monitor."),
    whatStays(incidentsOf(monitor).filter(isOpen), [incident]),
  ];
  confirmThen("Accept", () => ["this incident", consequence], () => send(monitor, { incident: incident.id }));
}

/** The `title` of each of its open alarms, and whether the range `isGiven` and not learned. */
async function firingIn(incident, { name }) {
  const alarms = await getAll(route("alarms"), { monitor: name, firing: true });
  const { observables } = await get(route("monitors", name));
  const given = new Set(observables.filter((each) => !isLearned(each)).map((each) => each.name));
  const ids = new Set(incident.alarms);
  return alarms
    .filter(({ id }) => ids.has(id))
    .map(({ suspects: [{ title, observable }] }) => ({ title, isGiven: given.has(observable) }));
}
