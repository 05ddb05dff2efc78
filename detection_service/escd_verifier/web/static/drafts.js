// What was typed into the monitor form, kept for each monitor until it is saved.

import { byId } from "./dom.js";

export const NEW = "";

const form = byId("monitor-form");
const fields = form.elements;
/** Typed work that gave way to another monitor's, by its `of`. */
const setAside = new Map();

/** The one that the form holds. */
export let draft = blank(NEW);

function blank(of) {
  return {
    /** `NEW`, or the identity of the monitor that is being edited. */
    of,
    /** That monitor's document. What the form has no field for is kept. */
    original: null,
    /** Its tag from before it was read, so that saving cannot undo another's edit or deletion. */
    etag: null,
    /** As JSON: the spec that it began from, and those that it sent without hearing back. */
    ownVersions: [],
    /** The streams as they were when the dialog opened, so that nothing shifts under the user. */
    streams: [],
    /** How often anything was typed, and whether the observables are the user's own work. */
    changes: 0,
    hasOwnRows: false,
    /** Whether an example was chosen that would replace them. */
    wantsExample: false,
    /** Whether the monitor has too many observables to show. */
    keepsRows: false,
    /** The values that an edit's fields began with. */
    stored: {},
    /** What the form itself put in some fields, and may replace. */
    suggested: { name: "", start: fields.start.defaultValue },
  };
}

export function discard() {
  draft = blank(NEW);
}

/** Makes the form hold the draft `of`. True if that has typed work, and false if it is blank. */
export function turnTo(of) {
  if (draft.changes && draft.of === of) return true;
  const boxes = [byId("observable-rows"), byId("example-note"), fields.stream, fields.example];
  const inputs = [...fields].filter((field) => field.name);
  if (draft.changes) {
    const values = inputs.map((field) => field.value);
    setAside.set(draft.of, { draft, values, children: boxes.map((box) => [...box.childNodes]) });
    boxes.forEach((box) => box.replaceChildren());
  }
  form.reset();
  const kept = setAside.get(of);
  setAside.delete(of);
  draft = kept?.draft ?? blank(of);
  if (!kept) return false;
  boxes.forEach((box, at) => box.replaceChildren(...kept.children[at]));
  inputs.forEach((field, at) => (field.value = kept.values[at]));
  return true;
}
