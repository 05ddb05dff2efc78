// The dialog that registers or edits a monitor.

import { get, Problem, request, route } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { discard, draft, NEW, turnTo } from "./drafts.js";
import { examplesFor } from "./examples.js";
import { showExpectedDelay } from "./expected_delay.js";
import { counted, sentence, short, timeFor, whole } from "./format.js";
import { clearError, onSubmit } from "./forms.js";
import { identity } from "./monitor_data.js";
import { freeName, showNew } from "./monitors.js";
import { locateInRows, numberIn, readRows, setRows } from "./observable_rows.js";
import { showPresentValues } from "./present_values.js";
import { chipQubits } from "./probes.js";
import { labIfShared, refresh, render as renderAll, state, streamOf } from "./state.js";
import { streamTitle } from "./streams.js";
import { countIn, recordOrTime, STARTS } from "./times.js";

const MOST_ROWS = 50;
const CHANGED_BY_ANOTHER =
  "Someone else has changed or deleted this monitor since you opened it, so nothing was saved. " +
  "To start from their version, press Cancel and then Edit.";

const dialog = byId("monitor-dialog");
const form = byId("monitor-form");
const fields = form.elements;
/** Counts the openings, so that a late reply cannot take over a later one. */
let openings = 0;
let saving = false;
let failure = { of: null };

const chosenStream = () => draft.streams[fields.stream.selectedIndex];

export function render() {
  byId("new-monitor").disabled = !state.streams.length;
}

export const editFailure = (monitor) => failure.of === identity(monitor) && failure.text;

function open() {
  openings++;
  if (saving) return show();
  const before = turnTo(NEW) && chosenStream()?.uuid;
  offerStreams(before);
  if (chosenStream().uuid !== before) offerExamples();
  show();
}

export async function edit(monitor) {
  const [of, opening] = [identity(monitor), ++openings];
  failure = { of: null };
  let spec;
  try {
    spec = await get(route("monitors", monitor.name, "spec"));
  } catch (problem) {
    failure = { of, text: sentence(`it could not be opened for editing: ${problem.message}`) };
  }
  renderAll();
  if (!spec || opening !== openings) return;
  if (!saving && !turnTo(of)) fill(monitor, spec);
  show();
}

function fill(monitor, spec) {
  const { name, alpha, start, on_alarm, holdoff, etag } = monitor;
  Object.assign(draft, { original: { ...spec, observables: spec.observables ?? [], name }, etag });
  offerStreams(streamOf(monitor)?.uuid);
  if (!streamOf(monitor)) fields.stream.selectedIndex = -1;
  const values = { name, alpha, start, on_alarm, holdoff: holdoff || "" };
  for (const end of ["records", "start", "stop"]) values[`baseline.${end}`] = spec.baseline?.[end];
  if (monitor.baseline?.auto) values["baseline.records"] = "auto";
  for (const [field, value] of Object.entries(values)) fields[field].value = value ?? "";
  draft.stored = values;
  draft.keepsRows = draft.original.observables.length > MOST_ROWS;
  setRows(draft.keepsRows ? [] : draft.original.observables);
  patch(
    byId("example-note"),
    spec.preset && "It watches the whole chip, beside any observables that you list here. ",
    draft.keepsRows
      ? `Its ${whole(spec.observables.length)} observables are too many for this form, and stay ` +
          "as they are. To change them, use escd monitors apply."
      : "Observables that you leave unchanged keep their evidence, ranges and alarms.",
  );
}

function offerStreams(uuid) {
  const streams = (draft.streams = state.streams);
  const option = (each) =>
    h("option", { value: each.uuid }, `${streamTitle(each)} (${counted(chipQubits(each), "qubit")})`);
  fields.stream.replaceChildren(...streams.map(option));
  fields.stream.selectedIndex = Math.max(0, streams.findIndex((each) => each.uuid === uuid));
}

function show() {
  label();
  clearError(form);
  if (!dialog.open) dialog.showModal();
  explain();
}

function label() {
  const editing = draft.original !== null;
  patch(byId("monitor-dialog-title"), editing ? "Edit monitor" : "New monitor");
  patch(byId("save-monitor"), editing ? "Save" : "Register");
  for (const name of ["name", "stream", "start"]) fields[name].disabled = editing;
  fields.example.parentElement.hidden = editing;
  byId("add-observable").hidden = draft.keepsRows;
}

function suggest(name, value) {
  if (fields[name].value && fields[name].value !== draft.suggested[name]) return;
  fields[name].value = draft.suggested[name] = value;
}

function offerExamples() {
  const stream = chosenStream();
  fields.example.replaceChildren(...examplesFor(stream).map((example) => h("option", {}, example.title)));
  suggest("start", stream.status === "finished" ? "earliest" : "latest");
  draft.wantsExample = false;
  if (draft.hasOwnRows) fields.example.selectedIndex = -1;
  else useExample();
}

function useExample() {
  const example = examplesFor(chosenStream())[fields.example.selectedIndex];
  setRows(example.observables);
  draft.hasOwnRows = draft.wantsExample = false;
  patch(byId("example-note"), example.note, " Set the range to suit your state.");
  suggest("name", freeName(example.name));
  explain();
}

function explain() {
  byId("use-example").hidden = !draft.wantsExample;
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
  const { records, start, stop } = baselineSoFar() ?? {};
  const learning = stream && !draft.original && records > 0 && timeFor(records, stream);
  patch(byId("baseline-note"), learning && ` Learning takes ${learning}.`);
  byId("delay-part").hidden = !stream;
  if (!stream) return;
  const isStretch = start !== undefined && stop !== undefined;
  showPresentValues(stream, isStretch ? { start, stop } : null, draft.original?.readout);
  showExpectedDelay(stream, readMonitor, fields.violation.value);
}

function baseline() {
  const typed = fields["baseline.records"].value.trim();
  // A stored time with no zone is in UTC, so one that was left alone is not read again.
  const [start, stop] = [fields["baseline.start"], fields["baseline.stop"]].map((field) =>
    field.value === draft.stored[field.name] ? field.value : recordOrTime(field),
  );
  if (!typed && start === undefined && stop === undefined) return undefined;
  const length = /^auto$/i.test(typed) ? { auto: true } : { records: countIn(typed) ?? numberIn(typed) };
  return { risk: draft.original?.baseline?.risk, ...length, start, stop };
}

function baselineSoFar() {
  try {
    return baseline();
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
  }
}

function readMonitor() {
  const [stream, { original }] = [chosenStream(), draft];
  return {
    ...(original ?? {
      name: fields.name.value.trim(),
      stream: stream.name,
      lab: labIfShared(stream),
      start: recordOrTime(fields.start, STARTS),
    }),
    observables: draft.keepsRows ? original.observables : readRows(original?.preset),
    baseline: baseline(),
    alpha: numberIn(fields.alpha.value),
    on_alarm: fields.on_alarm.value,
    holdoff: fields.holdoff.disabled ? undefined : numberIn(fields.holdoff.value),
  };
}

async function save() {
  const [monitor, changes] = [readMonitor(), draft.changes];
  let saved;
  saving = true;
  try {
    saved = await (draft.original
      ? request("PUT", route("monitors", monitor.name), monitor, { "if-match": draft.etag })
      : request("POST", route("monitors"), monitor));
  } catch (problem) {
    // It may have been closed meanwhile, and a refusal must be seen.
    if (!dialog.open) dialog.showModal();
    if (problem.status === 401) refresh();
    throw problem.status === 412 ? new Problem(412, CHANGED_BY_ANOTHER) : problem;
  } finally {
    saving = false;
  }
  if (draft.changes === changes) {
    discard();
    dialog.close();
  } else {
    Object.assign(draft, { of: identity(saved), original: monitor, etag: saved.etag });
    fields.name.value = saved.name;
    label();
    patch(byId("example-note"), h("strong", {}, "It was saved without what you have typed since. Save again to add that."));
  }
  showNew(saved);
}

function locate(path) {
  const field = fields.namedItem(path === "baseline" ? "baseline.records" : path);
  return locateInRows(path) ?? (field?.disabled ? null : field);
}

byId("new-monitor").onclick = open;
byId("cancel-monitor").onclick = () => {
  // Escape keeps any draft, and so does Cancel for a new monitor.
  if (draft.original && !saving) discard();
  dialog.close();
};
byId("observable-rows").oninput = () => (draft.hasOwnRows = true);
byId("use-example").onclick = useExample;
fields.stream.onchange = offerExamples;
// An arrow key is enough to change a choice, so that alone must not replace typed work.
fields.example.onchange = () => {
  if (draft.hasOwnRows) draft.wantsExample = true;
  else useExample();
};
form.onchange = explain;
form.oninput = () => {
  draft.changes++;
  explain();
};
onSubmit(form, save, locate);
