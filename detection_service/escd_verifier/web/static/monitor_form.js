// The dialog that registers a monitor.

import { request, route } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { examplesFor } from "./examples.js";
import { counted, duration, short } from "./format.js";
import { clearError, onSubmit } from "./forms.js";
import { locateInRows, numberIn, readRows, setRows } from "./observable_rows.js";
import { state } from "./state.js";
import { streamTitle } from "./streams.js";
import { monitorLink } from "./widgets.js";

const dialog = byId("monitor-dialog");
const form = byId("monitor-form");
const fields = form.elements;
/** The streams as they were when the dialog opened, so that nothing shifts under the user. */
let streams = [];
let suggestedName = "";
/** Whether the observables are the user's own work, which a change of stream must not wipe. */
let edited = false;

const chosenStream = () => streams[fields.stream.selectedIndex];

export function render() {
  byId("new-monitor").disabled = !state.streams.length;
}

function open() {
  const before = chosenStream()?.uuid;
  streams = state.streams;
  const option = (each) =>
    h("option", { value: each.uuid }, `${streamTitle(each)} (${counted(each.qubits, "qubit")})`);
  fields.stream.replaceChildren(...streams.map(option));
  fields.stream.selectedIndex = Math.max(0, streams.findIndex((each) => each.uuid === before));
  // What was typed survives a Cancel or an Escape.
  if (chosenStream().uuid !== before) offerExamples();
  clearError(form);
  explain();
  dialog.showModal();
}

function offerExamples() {
  const stream = chosenStream();
  const options = examplesFor(stream).map((example) => h("option", {}, example.title));
  fields.example.replaceChildren(...options);
  fields.start.value = stream.status === "finished" ? "earliest" : "latest";
  if (edited) fields.example.selectedIndex = -1;
  else useExample();
}

function useExample() {
  const example = examplesFor(chosenStream())[fields.example.selectedIndex];
  setRows(example.observables);
  edited = false;
  patch(byId("example-note"), example.note, " Set the range to suit your state.");
  if (fields.name.value && fields.name.value !== suggestedName) return;
  const taken = new Set(state.monitors.map((monitor) => monitor.name));
  suggestedName = example.name;
  for (let n = 2; taken.has(suggestedName); n++) suggestedName = `${example.name}-${n}`;
  fields.name.value = suggestedName;
}

function explain() {
  fields.holdoff.disabled = fields.on_alarm.value !== "restart";
  const { rate, shots_per_setting: shots } = chosenStream();
  const rounds = 1 / Number(fields.alpha.value);
  const known = rounds > 1 && Number.isFinite(rounds);
  const time = known && rate ? `, or ${duration((rounds * shots) / rate)} at this stream's rate` : "";
  patch(
    byId("alpha-note"),
    "While all is healthy, the mean wait for a false alarm is at least ",
    `${known ? short(rounds, 2) : "1/alpha"} rounds${time}.`,
  );
}

async function register() {
  const stream = chosenStream();
  const shared = streams.some((other) => other !== stream && other.name === stream.name);
  const { name } = await request("POST", route("monitors"), {
    name: fields.name.value.trim(),
    stream: stream.name,
    lab: shared ? stream.lab : undefined,
    observables: readRows(),
    alpha: numberIn(fields.alpha.value),
    start: numberIn(fields.start.value),
    on_alarm: fields.on_alarm.value,
    holdoff: fields.holdoff.disabled ? undefined : numberIn(fields.holdoff.value),
  });
  dialog.close();
  form.reset();
  [streams, edited] = [[], false];
  location.hash = monitorLink(name);
}

byId("new-monitor").onclick = open;
byId("cancel-monitor").onclick = () => dialog.close();
byId("observable-rows").oninput = () => (edited = true);
fields.stream.onchange = offerExamples;
fields.example.onchange = useExample;
form.oninput = explain;
onSubmit(form, register, (path) => locateInRows(path) ?? fields.namedItem(path));
