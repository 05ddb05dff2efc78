// Asking before something is dropped.

import { byId, patch } from "./dom.js";
import { clearError, onSubmit } from "./forms.js";
import { qubitsIn } from "./observable_rows.js";
import { refresh } from "./state.js";
import { recordOrTime, STARTS } from "./times.js";

const dialog = byId("confirm-dialog");
const form = byId("confirm-form");
let pending;

/** Given `qubits` to offer, even none, it asks for a reset's `start` and `qubits` for `action`. */
export function confirmThen(verb, subject, consequence, action, { qubits } = {}) {
  pending = action;
  form.reset();
  byId("confirm-reset").hidden = !qubits;
  form.elements.qubits.value = qubits?.join(", ") ?? "";
  clearError(form);
  patch(byId("confirm-title"), `${verb} `, subject, "?");
  patch(byId("confirm-text"), consequence);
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
}, (field) => form.elements.namedItem(field?.replace(/\[.*/, "")));
