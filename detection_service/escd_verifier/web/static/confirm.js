// Asking before something is dropped.

import { byId, patch } from "./dom.js";
import { clearError, onSubmit } from "./forms.js";
import { refresh } from "./state.js";
import { recordOrTime } from "./times.js";

const dialog = byId("confirm-dialog");
const form = byId("confirm-form");
let pending;

/** With `asksForStart`, `action` is given the record or time to start from. */
export function confirmThen(verb, subject, consequence, action, { asksForStart } = {}) {
  pending = action;
  form.reset();
  byId("confirm-start").hidden = !asksForStart;
  clearError(form);
  patch(byId("confirm-title"), `${verb} `, subject, "?");
  patch(byId("confirm-text"), consequence);
  patch(byId("confirm-ok"), verb);
  dialog.showModal();
}

byId("confirm-cancel").onclick = () => dialog.close();
onSubmit(form, async () => {
  await pending(recordOrTime(form.elements.start.value));
  dialog.close();
  refresh();
});
