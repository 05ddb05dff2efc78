// The dialog that registers or edits a monitor.

import { get, request, route } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { examplesFor } from "./examples.js";
import { counted, short, timeFor, whole } from "./format.js";
import { clearError, onSubmit } from "./forms.js";
import { freeName, showNew } from "./monitors.js";
import { locateInRows, numberIn, readRows, setRows } from "./observable_rows.js";
import { showPresentValues } from "./present_values.js";
import { labIfShared, state, streamOf } from "./state.js";
import { streamTitle } from "./streams.js";
import { recordOrTime } from "./times.js";

const MOST_ROWS = 50;

const dialog = byId("monitor-dialog");
const form = byId("monitor-form");
const fields = form.elements;
/** The streams as they were when the dialog opened, so that nothing shifts under the user. */
let streams = [];
let suggestedName = "";
/** Whether the observables are the user's own work, which a change of stream must not wipe. */
let edited = false;
/** The document of the monitor that is being edited. What the form has no field for is kept. */
let original = null;
/** Its tag from before it was read, so that saving cannot undo another's edit or deletion. */
let etag = null;

const chosenStream = () => streams[fields.stream.selectedIndex];

export function render() {
  byId("new-monitor").disabled = !state.streams.length;
}

function open() {
  if (original) forget();
  const before = chosenStream()?.uuid;
  offerStreams(before);
  // What was typed survives a Cancel or an Escape.
  if (chosenStream().uuid !== before) offerExamples();
  show();
}

export async function edit(monitor) {
  // If this fails, the next poll says why.
  const spec = await get(route("monitors", monitor.name, "spec")).catch(() => null);
  if (!spec) return;
  forget();
  [original, etag] = [{ ...spec, observables: spec.observables ?? [], name: monitor.name }, monitor.etag];
  offerStreams(streamOf(monitor)?.uuid);
  if (!streamOf(monitor)) fields.stream.selectedIndex = -1;
  const { name, alpha, start, on_alarm, holdoff } = monitor;
  const values = { name, alpha, start, on_alarm, holdoff: holdoff || "" };
  for (const end of ["records", "start", "stop"]) values[`baseline.${end}`] = spec.baseline?.[end];
  if (monitor.baseline?.auto) values["baseline.records"] = "auto";
  for (const [field, value] of Object.entries(values)) fields[field].value = value ?? "";
  setRows(keepsObservables() ? [] : original.observables);
  patch(
    byId("example-note"),
    spec.preset && "It watches the whole chip, beside any observables that you list here. ",
    keepsObservables()
      ? `Its ${whole(spec.observables.length)} observables are too many for this form, and stay ` +
          "as they are. To change them, use escd monitors apply."
      : "Observables that you leave unchanged keep their evidence, ranges and alarms.",
  );
  show();
}

const keepsObservables = () => original?.observables.length > MOST_ROWS;

function forget() {
  form.reset();
  [streams, edited, original] = [[], false, null];
}

function offerStreams(uuid) {
  streams = state.streams;
  const option = (each) =>
    h("option", { value: each.uuid }, `${streamTitle(each)} (${counted(each.qubits, "qubit")})`);
  fields.stream.replaceChildren(...streams.map(option));
  fields.stream.selectedIndex = Math.max(0, streams.findIndex((each) => each.uuid === uuid));
}

function show() {
  const editing = original !== null;
  patch(byId("monitor-dialog-title"), editing ? "Edit monitor" : "New monitor");
  patch(byId("save-monitor"), editing ? "Save" : "Register");
  for (const name of ["name", "stream", "start"]) fields[name].disabled = editing;
  fields.example.parentElement.hidden = editing;
  byId("add-observable").hidden = keepsObservables();
  clearError(form);
  dialog.showModal();
  explain();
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
  suggestedName = freeName(example.name);
  fields.name.value = suggestedName;
}

function explain() {
  fields.holdoff.disabled = fields.on_alarm.value !== "restart";
  const stream = chosenStream();
  const rounds = 1 / Number(fields.alpha.value);
  const known = rounds > 1 && Number.isFinite(rounds);
  const time = known && stream && timeFor(rounds * stream.shots_per_setting, stream);
  patch(
    byId("alpha-note"),
    "While all is healthy, the mean wait for a false alarm is at least ",
    `${known ? short(rounds, 2) : "1/alpha"} rounds${time ? `, or ${time}` : ""}.`,
  );
  const { records, start, stop } = baseline() ?? {};
  const learning = stream && !original && records > 0 && timeFor(records, stream);
  patch(byId("baseline-note"), learning && ` Learning takes ${learning}.`);
  const isStretch = start !== undefined && stop !== undefined;
  if (stream) showPresentValues(stream, isStretch ? { start, stop } : null, original?.readout);
}

function baseline() {
  const ends = ["records", "start", "stop"]
    .map((end) => [end, recordOrTime(fields[`baseline.${end}`].value)])
    .filter(([, value]) => value !== undefined);
  const { records, ...stretch } = Object.fromEntries(ends);
  const length = /^auto$/i.test(records) ? { auto: true } : { records };
  return ends.length ? { risk: original?.baseline?.risk, ...length, ...stretch } : undefined;
}

async function save() {
  const stream = chosenStream();
  const monitor = {
    ...(original ?? {
      name: fields.name.value.trim(),
      stream: stream.name,
      lab: labIfShared(stream),
      start: recordOrTime(fields.start.value),
    }),
    observables: keepsObservables() ? original.observables : readRows(original?.preset),
    baseline: baseline(),
    alpha: numberIn(fields.alpha.value),
    on_alarm: fields.on_alarm.value,
    holdoff: fields.holdoff.disabled ? undefined : numberIn(fields.holdoff.value),
  };
  const saved = await (original
    ? request("PUT", route("monitors", monitor.name), monitor, { "if-match": etag })
    : request("POST", route("monitors"), monitor));
  dialog.close();
  forget();
  showNew(saved);
}

function locate(path) {
  const field = fields.namedItem(path === "baseline" ? "baseline.records" : path);
  return locateInRows(path) ?? (field?.disabled ? null : field);
}

byId("new-monitor").onclick = open;
byId("cancel-monitor").onclick = () => dialog.close();
byId("observable-rows").oninput = () => (edited = true);
fields.stream.onchange = offerExamples;
fields.example.onchange = useExample;
form.oninput = form.onchange = explain;
onSubmit(form, save, locate);
