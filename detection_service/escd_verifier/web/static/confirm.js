// Asking before something is dropped.

import { byId, patch } from "./dom.js";
import { clearError, onSubmit } from "./forms.js";
import { qubitsIn } from "./observable_rows.js";
import { refresh } from "./state.js";
import { recordOrTime, STARTS } from "./times.js";

const dialog = byId("confirm-dialog");
const form = byId("confirm-form");
let pending;

/**
 * `words` gives the subject and the consequence. With `qubits` to offer, even none, it also asks for
 * a reset's `start` and `qubits`: `action` gets both, and `words` the qubits as they are typed.
 */
export function confirmThen(verb, words, action, { qubits, numbers } = {}) {
  pending = action;
  form.reset();
  byId("confirm-reset").hidden = !qubits;
  form.elements.qubits.value = qubits?.join(", ") ?? "";
  clearError(form);
  form.oninput = () => {
    const [subject, consequence] = words(qubitsIn(form.elements.qubits.value));
    patch(byId("confirm-title"), `${verb} `, subject, "?");
    patch(byId("confirm-text"), consequence);
  };
  form.oninput();
  patch(byId("confirm-numbers"), numbers);
  patch(byId("confirm-ok"), verb);
  dialog.showModal();
}

byId("confirm-cancel").onclick = () => dialog.close();
onSubmit(form, async () => {
  const { start, qubits } = form.elements;
  const action = pending;
  await action({ start: recordOrTime(start, STARTS), qubits: qubitsIn(qubits.value) });
  // By now the dialog may be asking something else.
  if (action === pending) dialog.close();
  refresh();
}, (field) => (byId("confirm-reset").hidden ? null : form.elements.namedItem(field?.replace(/\[.*/, ""))));
