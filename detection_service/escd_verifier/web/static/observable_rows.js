// The observables in the monitor form, a fieldset each.

import { Problem } from "./api.js";
import { byId } from "./dom.js";

const SAMPLES = {
  pauli: "X0 Z2",
  terms: '[["Z0 Z1", -1], ["X0", 0.5]]',
  stabilizers: "+XX, +ZZ",
  state: "0.6, 0.8j",
  matrix: "[[1, 0], [0, -1]]",
  openfermion: "0.5 [X0 Y1] + 0.2 [Z0]",
  purity: "0, 1",
  mean: "X, Y or Z",
  each: "qubit, or edge",
  json: '{"pauli": "X0", "weight": 2}',
};
const PLAIN_TEXT = ["pauli", "openfermion", "mean", "each"];
const LISTS = ["stabilizers", "state", "purity"];

const rows = byId("observable-rows");
const part = (row, name) => row.querySelector(`[data-field="${name}"]`);

/** Text that is no number is sent as it is, for the verifier to refuse in its own words. */
export function numberIn(text) {
  const typed = text.trim().replace(/^−/, "-");
  if (!typed) return undefined;
  return Number.isFinite(Number(typed)) ? Number(typed) : typed;
}

/** Nothing for all of them. */
export const qubitsIn = (text) =>
  text.trim() === "all" ? undefined : text.match(/[^\s,[\]]+/g)?.map(numberIn);

export function setRows(observables) {
  rows.replaceChildren();
  observables.forEach(addRow);
}

function addRow(observable) {
  const row = byId("observable-row").content.firstElementChild.cloneNode(true);
  const given = Object.entries(observable).filter(([, value]) => value !== null);
  const { name, qubits, min, max, tolerance, factor, ...rest } = Object.fromEntries(given);
  // What has no field of its own, such as a weight, stays in sight as JSON.
  const [only, ...others] = Object.keys(rest);
  const form = Object.hasOwn(SAMPLES, only) && !others.length ? only : "json";
  const definition = PLAIN_TEXT.includes(form) ? rest[form] : JSON.stringify(rest[form] ?? rest);
  const values = { name, min, max, tolerance, factor, form, definition, qubits: qubits?.join(", ") };
  for (const field of row.querySelectorAll("[data-field]")) {
    field.value = values[field.dataset.field] ?? "";
  }
  part(row, "form").onchange = () => {
    part(row, "definition").placeholder = SAMPLES[part(row, "form").value];
  };
  part(row, "form").onchange();
  row.querySelector("button").onclick = () => {
    row.remove();
    changed();
    byId("add-observable").focus();
  };
  rows.append(row);
  return row;
}

export function readRows(mayBeEmpty) {
  if (!rows.children.length && !mayBeEmpty) throw new Problem(422, "add at least one observable");
  return [...rows.children].map(readRow);
}

export function readRow(row, index) {
  const text = (name) => part(row, name).value.trim();
  const form = text("form");
  const definition = definitionIn(text("definition"), form, `observables[${index}].${form}`);
  return {
    name: text("name") || undefined,
    qubits: qubitsIn(text("qubits")),
    min: numberIn(text("min")),
    max: numberIn(text("max")),
    tolerance: numberIn(text("tolerance")),
    factor: numberIn(text("factor")),
    ...(form === "json" ? definition : { [form]: definition }),
  };
}

function definitionIn(text, form, field) {
  if (PLAIN_TEXT.includes(form)) return text;
  try {
    const parsed = JSON.parse(text);
    if (typeof parsed === "object") return parsed;
  } catch {
    // It may be a plain list.
  }
  if (LISTS.includes(form) && /^[^[\]"]+$/.test(text)) return text.split(form === "purity" ? /[\s,]+/ : ",").map(numberIn);
  throw new Problem(422, `write it in this form: ${SAMPLES[form]}`, field);
}

/** The field or fieldset that a path such as `observables[1].min` means. */
export function locateInRows(path) {
  const [, index, name] = /^observables\[(\d+)\](?:\.(\w+))?/.exec(path) ?? [];
  const row = rows.children[index];
  return row && (part(row, Object.hasOwn(SAMPLES, name) ? "definition" : name) ?? row);
}

const changed = () => rows.dispatchEvent(new Event("input", { bubbles: true }));

byId("add-observable").onclick = () => {
  part(addRow({ pauli: "" }), "name").focus();
  changed();
};
