// The latest alarms of all monitors, and their filters.

import { get, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { moment, sentence, whole } from "./format.js";
import { monitorOptions } from "./monitors.js";
import { asChip } from "./probes.js";
import { groupTitle, partOf } from "./qubit_groups.js";
import { refresh, state, streamOf } from "./state.js";
import { ENDINGS } from "./tables.js";
import { recordOrTime } from "./times.js";
import { badge, button, empty, monitorLink, table } from "./widgets.js";

const MOST = 1000;
const SUSPECTS_SHOWN = 3;

const form = byId("alarm-filters");
let limit = 6;
let page = { items: [], next: null };
/** Each time field's text. One that is being typed into counts only once it is left or sent. */
const typed = {};

function filters() {
  const { monitor, which, since, until } = form.elements;
  const bound = (field) => {
    if (field !== document.activeElement) typed[field.name] = field.value;
    return recordOrTime({ name: field.name, value: typed[field.name] ?? "" }, { last: field === until });
  };
  const firing = { firing: true, over: false }[which.value];
  const all = { since: bound(since), until: bound(until), monitor: monitor.value || null, firing };
  return Object.fromEntries(Object.entries(all).filter(([, value]) => value != null));
}

export async function load() {
  try {
    const wanted = filters();
    page = await get(route("alarms"), { order: "newest", limit, ...wanted });
    page.isFiltered = Object.keys(wanted).length > 0;
  } catch (problem) {
    if (problem.status !== 422) throw problem;
    page = { items: [], next: null, refusal: sentence(problem.message) };
  }
}

export function render() {
  const choice = form.elements.monitor;
  patch(choice, h("option", { value: "" }, "All monitors"), monitorOptions(choice));
  const present = new Set(state.monitors.map((monitor) => monitor.name));
  const link = ({ monitor }, text, key) =>
    present.has(monitor) ? h("a", { href: monitorLink(monitor, key) }, text) : text;
  const columns = {
    Measured: (alarm) => moment(alarm.measured_at ?? alarm.raised_at),
    Monitor: (alarm) => link(alarm, named(alarm.monitor)),
    Record: (alarm) => whole(alarm.record),
    Where: (alarm) => {
      const stream = asChip(streamOf(alarm));
      if (!stream) return null;
      const { qubits, key } = partOf(alarm.suspects[0], stream);
      return qubits.length > 0 && link(alarm, groupTitle(qubits, stream), key);
    },
    Suspects: ({ suspects }) =>
      suspects.slice(0, SUSPECTS_SHOWN).map((suspect) => h("div", {}, cause(suspect))),
    State: standing,
  };
  const more = () => {
    limit = Math.min(4 * limit, MOST);
    refresh();
  };
  const elsewhere = [h("code", {}, "escd alarms"), " lists them all."];
  const none = page.isFiltered ? "No alarm matches." : "No alarm has been raised.";
  patch(
    byId("alarms"),
    page.refusal && h("p", { class: "empty error", role: "alert" }, page.refusal),
    page.items.length ? table(page.items, columns) : !page.refusal && empty(none),
    page.next && empty(limit < MOST ? button("Show older", more) : elsewhere),
  );
}

function standing(alarm) {
  const { tracked, replayed, resolved_by: by, resolved_measured_at: measured } = alarm;
  // When a resolution was found says nothing of when the device recovered.
  const byRecord = measured ? moment(measured) : `record ${whole(alarm.resolved_record ?? 0)}`;
  const when = by && (by === "recovery" ? byRecord : moment(alarm.resolved_at));
  const ending = by ? `${ENDINGS[by]} at ${when}` : badge("firing");
  return [tracked && ending, replayed && [" ", badge("replayed")]];
}

export function cause({ title, finding, share }) {
  const part = share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`;
  return [h("strong", {}, named(title)), ` ${finding}`, share < 0.995 && ` (${part} of the evidence)`];
}

form.onchange = form.onsubmit = (event) => {
  event.preventDefault();
  for (const name of ["since", "until"]) typed[name] = form.elements[name].value;
  refresh();
};
