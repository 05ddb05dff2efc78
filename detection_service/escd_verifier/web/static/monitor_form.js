// The dialog that registers or edits a monitor.

import { get, Problem, route } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { discard, draft, NEW, turnTo } from "./drafts.js";
import { examplesFor } from "./examples.js";
import { showExpectedDelay } from "./expected_delay.js";
import { counted, sentence, short, timeFor, whole } from "./format.js";
import { clearError, onSubmit } from "./forms.js";
import { limitTexts, readLimits } from "./limit_fields.js";
import { identity } from "./monitor_data.js";
import { freeName, showNew } from "./monitors.js";
import { locateInRows, numberIn, readRows, setRows } from "./observable_rows.js";
import { showPresentValues } from "./present_values.js";
import { chipQubits, hasQuantities } from "./probes.js";
import { Conflict, send } from "./saving.js";
import { labIfShared, refresh, render as renderAll, state, streamOf } from "./state.js";
import { streamTitle } from "./streams.js";
import { countIn, recordOrTime, STARTS } from "./times.js";

const MOST_ROWS = 50;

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
  draft.ownVersions = [JSON.stringify(spec)];
  offerStreams(streamOf(monitor)?.uuid);
  if (!streamOf(monitor)) fields.stream.selectedIndex = -1;
  const values = { name, alpha, start, on_alarm, holdoff: holdoff || "", ...limitTexts(spec.limits) };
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

/** Puts what was typed on top of another's version, and says what that means. */
function rebase({ monitor, spec } = {}) {
  if (!monitor) {
    draft.etag = null;
    return "Someone else has deleted this monitor. Save again to register it anew.";
  }
  const before = draft.original ?? {};
  const typed = Object.keys(draft.stored).map((name) => [name, fields[name].value]).filter(([name, text]) => text !== String(draft.stored[name] ?? ""));
  const rows = draft.hasOwnRows && [...byId("observable-rows").children];
  fill(monitor, spec);
  draft.of = identity(monitor);
  for (const [name, text] of typed) fields[name].value = text;
  if (rows) byId("observable-rows").replaceChildren(...rows);
  draft.keepsRows &&= !rows;
  label();
  explain();
  const after = draft.original;
  const changed = Object.keys({ ...before, ...after }).filter((key) => JSON.stringify(before[key]) !== JSON.stringify(after[key]));
  const mine = [...typed.map(([name]) => name.split(".")[0]), rows && "observables"];
  const both = changed.filter((key) => mine.includes(key));
  return (
    `Someone else has changed this monitor's ${changed.join(", ") || "file"}, so nothing was saved. ` +
    "The form now has your changes on top of their version. " +
    `Save again to keep ${both.length ? `yours, also for ${both.join(", ")}` : "both"}.`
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
  byId("limits").hidden = !editing || !hasQuantities(draft.original, chosenStream());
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
  // A chip's limits are in different units, so no one size of fault can be planned for.
  byId("delay-part").hidden = !stream || !byId("limits").hidden;
  if (!stream) return;
  const stretch = start !== undefined && stop !== undefined ? { start, stop } : null;
  showPresentValues(stream, stretch, draft.original?.readout);
  if (!byId("delay-part").hidden) showExpectedDelay(stream, stretch, readMonitor, fields.violation.value);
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
    limits: readLimits(fields, original?.limits),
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
    saved = await send(monitor);
  } catch (problem) {
    // It may have been closed meanwhile, and a refusal must be seen.
    if (!dialog.open) dialog.showModal();
    if (problem.status === 401) refresh();
    throw problem instanceof Conflict ? new Problem(412, rebase(problem.present)) : problem;
  } finally {
    saving = false;
  }
  if (draft.changes === changes) {
    discard();
    dialog.close();
  } else {
    Object.assign(draft, { of: identity(saved), original: monitor, etag: saved.etag });
    draft.ownVersions = [JSON.stringify(monitor)];
    fields.name.value = saved.name;
    label();
    patch(byId("example-note"), h("strong", {}, "It was saved without what you have typed since. Save again to add that."));
  }
  showNew(saved);
}

function locate(path) {
  const field = fields.namedItem(path === "baseline" ? "baseline.records" : path.replace(/^(limits\.\w+).*/, "$1"));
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
