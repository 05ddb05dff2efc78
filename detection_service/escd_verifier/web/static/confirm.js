// Asking before something is dropped.

import { byId, patch } from "./dom.js";
import { clearError, onSubmit } from "./forms.js";
import { refresh } from "./state.js";

const dialog = byId("confirm-dialog");
const form = byId("confirm-form");
let pending;

export function confirmThen(verb, subject, consequence, action) {
  pending = action;
  clearError(form);
  patch(byId("confirm-title"), `${verb} `, subject, "?");
  patch(byId("confirm-text"), consequence);
  patch(byId("confirm-ok"), verb);
  dialog.showModal();
}

byId("confirm-cancel").onclick = () => dialog.close();
onSubmit(form, async () => {
  await pending();
  dialog.close();
  refresh();
});
