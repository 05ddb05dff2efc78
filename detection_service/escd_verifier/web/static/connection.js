// Whether the page can be believed: the token, and whether the verifier and its lab answer.

import { get, now, Problem, token } from "./api.js";
import { byId, h, patch } from "./dom.js";
import { sentence } from "./format.js";
import { onSubmit } from "./forms.js";
import { withAge } from "./freshness.js";
import { needsAttention } from "./monitors.js";
import { refresh, state } from "./state.js";
import { badge, notice } from "./widgets.js";

/** A tab that was hidden, or a computer that slept, can be this far behind with nothing wrong. */
const OLD_MS = 30_000;

const dialog = byId("token-dialog");
const form = byId("token-form");

export async function load() {
  try {
    await get("readyz");
    state.unready = null;
  } catch (problem) {
    if (problem.status !== 503) throw problem;
    state.unready = problem.message;
  }
}

export function render() {
  const { problem, unready, updatedAt } = state;
  const locked = problem?.status === 401;
  // As a dialog it lies above any other, which keeps what was typed there.
  if (locked && !dialog.open) dialog.showModal();
  if (!locked) dialog.close();
  byId("forget-token").hidden = locked || !token.get();
  byId("main").hidden = locked || !updatedAt;
  const isOld = updatedAt && now() - updatedAt > OLD_MS;
  byId("main").classList.toggle("stale", Boolean(problem || isOld));

  let [status, banner] = ["live", null];
  if (locked) {
    status = "locked";
  } else if (problem) {
    const age = updatedAt && ` What you see is from ${withAge(updatedAt)}.`;
    [status, banner] = ["offline", notice("bad", sentence(problem.message), age, " Trying again…")];
  } else if (isOld) {
    [status, banner] = ["waiting", notice("warn", `What you see is from ${withAge(updatedAt)}. Updating…`)];
  } else if (unready) {
    const lead = h("strong", {}, "No records are being checked. ");
    [status, banner] = ["not ready", notice("warn", lead, sentence(unready))];
  }
  patch(byId("connection"), badge(status));
  patch(byId("banner"), banner);

  const troubled = state.monitors.filter(needsAttention);
  const prefix = problem ? status : troubled.length;
  document.title = prefix ? `(${prefix}) escd` : "escd";
}

onSubmit(form, async () => {
  const typed = form.elements.token.value.trim();
  if (!/^[!-~]+$/.test(typed)) {
    throw new Problem(401, "a token has printable ASCII characters and no spaces", "token");
  }
  token.set(typed);
  try {
    await get("v1/streams");
  } catch (problem) {
    token.forget();
    throw problem.status === 401 ? new Problem(401, "that is not the token", "token") : problem;
  }
  form.reset();
  refresh();
});

dialog.oncancel = (event) => event.preventDefault();
byId("forget-token").onclick = () => {
  token.forget();
  location.reload();
};
