// Submitting a form once, and showing its error beside the field at fault.

import { Problem } from "./api.js";
import { h } from "./dom.js";
import { prose } from "./widgets.js";

export function clearError(form) {
  form.querySelector(".error")?.remove();
  for (const field of form.querySelectorAll("[aria-invalid]")) {
    field.removeAttribute("aria-invalid");
    field.removeAttribute("aria-describedby");
  }
}

/** `place` is a field, a fieldset, or nothing if the error is the whole form's. */
export function showError(form, place, text) {
  clearError(form);
  const error = h("span", { class: "error", id: `${form.id}-error`, role: "alert" }, prose(text));
  if (place?.matches("input, select, textarea")) {
    place.setAttribute("aria-invalid", "true");
    place.setAttribute("aria-describedby", error.id);
    place.after(error);
    place.focus();
  } else {
    (place ?? form).append(error);
  }
  error.scrollIntoView({ block: "nearest" });
}

/** `locate` turns a problem's `field` into a place for `showError`. */
export function onSubmit(form, action, locate = (field) => form.elements.namedItem(field)) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    // A button that is truly disabled would lose the focus.
    const submit = form.querySelector("button:not([type])");
    if (submit.ariaDisabled) return;
    submit.ariaDisabled = "true";
    clearError(form);
    try {
      await action();
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      const place = locate(problem.field);
      const text = place ? problem.reason : problem.message;
      showError(form, place, text);
    } finally {
      submit.ariaDisabled = null;
    }
  });
}
