// Webhooks and their deliveries.

import { get, getAll, request, route } from "./api.js";
import { confirmThen } from "./confirm.js";
import { byId, h, named, patch } from "./dom.js";
import { moment, sentence, whole } from "./format.js";
import { onSubmit } from "./forms.js";
import { monitorOptions } from "./monitors.js";
import { refresh, unlessGone } from "./state.js";
import { alert, badge, button, empty, notice, table } from "./widgets.js";

const DELIVERIES_SHOWN = 10;
const NAMES_SHOWN = 5;

const form = byId("webhook-form");
const fields = form.elements;
let webhooks = [];
/** The id of the webhook whose deliveries show. */
let open = null;
let deliveries = { of: null };
let failure = { of: null };
/** Those of the webhooks added here, by id, until each is hidden. */
const secrets = new Map();

export async function load() {
  webhooks = await getAll(route("webhooks"));
  const id = open;
  if (!webhooks.some((webhook) => webhook.id === id)) return;
  const query = { order: "newest", limit: DELIVERIES_SHOWN };
  const page = await get(route("webhooks", id, "deliveries"), query).catch(unlessGone);
  if (page) deliveries = { of: id, ...page };
}

export function render() {
  const none = empty("None yet. A webhook gets a signed POST for each alarm or incident, stall and failure.");
  patch(fields.monitors, monitorOptions(fields.monitors));
  patch(byId("webhooks"), webhooks.length ? webhooks.map(entry) : none);
  patch(byId("webhook-secret"), [...secrets].map(secretNotice));
}

function secretNotice([id, { url, secret, warnings }]) {
  const hide = () => {
    secrets.delete(id);
    render();
  };
  const text = ["Keep the signing secret of ", h("strong", {}, named(url)), ", which is not shown again: "];
  return h(
    "div",
    { "data-key": id },
    notice("good", text, h("code", {}, secret), " ", button("Hide", hide)),
    warnings.map((warning) => notice("warn", sentence(warning))),
  );
}

function show(id) {
  open = id;
  render();
  refresh();
}

async function post(id, ...rest) {
  failure = { of: null };
  try {
    await request("POST", route("webhooks", id, ...rest));
  } catch (problem) {
    failure = { of: id, text: problem.message };
  }
  show(id);
}

function entry({ id, url, monitors, format, events, status, disabled, pending, paused_until, last_error }) {
  const isOpen = id === open;
  const names = (monitors ?? ["all monitors"]).slice(0, NAMES_SHOWN).join(", ");
  const rest = monitors?.length > NAMES_SHOWN ? ` and ${whole(monitors.length - NAMES_SHOWN)} more` : "";
  const facts = [format, `${events.map((each) => `${each}s`).join(" and ")} of ${names}${rest}`];
  if (pending) facts.push(`${whole(pending)} pending`);
  if (disabled) facts.push("its receiver answered 410; a test enables it again");
  if (paused_until) facts.push(`its receiver asked for a pause until ${moment(paused_until)}`);
  if (last_error && !disabled) facts.push(`last error: ${last_error}`);
  const remove = () =>
    confirmThen("Delete", () => [named(url), "Whatever was still to be delivered is dropped."], () =>
      request("DELETE", route("webhooks", id)),
    );
  return h(
    "div",
    { class: "webhook", "data-key": id },
    h(
      "div",
      { class: "bar" },
      h(
        "div",
        {},
        h("strong", {}, named(url), " "),
        badge(status),
        h("p", { class: "quiet" }, facts.join(" · ")),
      ),
      h(
        "div",
        { class: "actions" },
        button("Deliveries", () => show(isOpen ? null : id), { "aria-expanded": isOpen }),
        button("Test", () => post(id, "test")),
        button("Delete", remove),
      ),
    ),
    failure.of === id && alert(failure.text),
    isOpen && deliveries.of === id && log(id),
  );
}

function log(id) {
  if (!deliveries.items.length) return empty("Nothing has been sent to it yet.");
  const columns = {
    Queued: (each) => moment(each.queued_at),
    Event: (each) => [each.type, each.subject !== id && [" ", named(each.subject)]],
    Status: (each) => badge(each.status),
    Attempts: (each) => whole(each.attempts),
    Result: (each) => [
      each.error ?? (each.response_status && `HTTP ${each.response_status}`),
      each.next_attempt_at && each.error && `; next try at ${moment(each.next_attempt_at)}`,
    ],
    Action: (each) => button("Redeliver", () => post(id, "deliveries", each.id, "redeliver")),
  };
  return [
    table(deliveries.items, columns),
    deliveries.next && empty("Older ones: ", h("code", {}, `escd webhooks deliveries ${id}`)),
  ];
}

// A chat gets incidents, unless the user has chosen.
let hasChosenEvents = false;
fields.events.onchange = () => void (hasChosenEvents = true);
form.onreset = () => void (hasChosenEvents = false);
fields.format.onchange = () => {
  if (!hasChosenEvents) fields.events.value = fields.format.value === "slack" ? "incident" : "alarm";
};

onSubmit(form, async () => {
  const monitors = [...fields.monitors.selectedOptions].map(({ value }) => value);
  const body = { url: fields.url.value, format: fields.format.value, events: fields.events.value.split(" ") };
  if (monitors.length) body.monitors = monitors;
  const { id, url, secret, warnings } = await request("POST", route("webhooks"), body);
  // The next one may already be in the form.
  if (fields.url.value === body.url) form.reset();
  secrets.set(id, { url, secret, warnings });
  render();
  refresh();
});
