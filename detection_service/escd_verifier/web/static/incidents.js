// What happened: a row for each incident of any monitor, on one axis of time.

import { get, getAll, now, route } from "./api.js";
import { byId, h, named, patch, svg } from "./dom.js";
import { capitalised, counted, duration, moment, whole } from "./format.js";
import { ago, isWatching, staleSince } from "./freshness.js";
import { chosen } from "./monitors.js";
import { namedParts } from "./probes.js";
import { isQuantity } from "./quantities.js";
import { keyOf } from "./qubit_groups.js";
import { refresh, state, streamOf } from "./state.js";
import { ENDINGS } from "./tables.js";
import { timeTicks } from "./times.js";
import { button, empty, monitorLink } from "./widgets.js";

const DAY_MS = 86_400_000;
const [AT_FIRST, AT_ONCE, LEAST_FETCHED, MOST] = [6, 50, 100, 1000];
/** An open incident's size and place change without any alarm. */
const INTERVAL_MS = { open: 3000, closed: 30_000 };

let known = { items: [], version: null };
let shown = AT_FIRST;

export const isOpen = (incident) => incident.resolved_by === null;
const began = (each) => Date.parse(each.changepoint_measured_at ?? each.measured_at ?? each.opened_at);

/** A name can be used again after its monitor is deleted. */
const belongsTo = (incident, monitor) =>
  incident.monitor === monitor.name && Date.parse(incident.opened_at) >= Date.parse(monitor.created_at);

/** Open ones first, and then the newest. */
export const incidentsOf = (monitor) => known.items.filter((each) => belongsTo(each, monitor));

/** Whether it is open, or ended in the last 24 hours. */
export const isRecent = (each) =>
  isOpen(each) || now() - Date.parse(each.resolved_measured_at ?? each.resolved_at) < DAY_MS;

/** The key of its qubit or coupler, if it has one and its numbers can mean only that. */
export function keyOfIncident({ qubits }, stream) {
  if (!qubits.length || qubits.length > 2 || !stream) return null;
  if (namedParts(stream)) return keyOf(qubits);
  if (stream.circuits.length) return null;
  const numbers = stream.physical_qubits;
  return keyOf(numbers.length ? qubits.map((qubit) => numbers.indexOf(qubit)) : qubits);
}

export async function load() {
  const limit = Math.min(Math.max(shown, LEAST_FETCHED), MOST);
  const version = [limit, state.monitors.map((m) => [m.etag, m.alarm_count, m.firing]).sort()].join();
  const interval = INTERVAL_MS[known.items.some(isOpen) ? "open" : "closed"];
  if (version === known.version && performance.now() - known.readAt < interval) return;
  const { items, next } = await get(route("incidents"), { order: "newest", limit });
  if (next) items.push(...(await getAll(route("incidents"), { order: "newest", firing: true, cursor: next })));
  items.sort((a, b) => isOpen(b) - isOpen(a) || began(b) - began(a));
  known = { items, hasMore: Boolean(next), version, readAt: performance.now() };
}

export function render() {
  const { items, hasMore } = known;
  byId("incidents-section").hidden = !items.length && !state.monitors.length;
  patch(byId("incident-counts"), headline());
  byId("incidents").hidden = !items.length;
  if (!items.length) return;
  const rows = items.slice(0, shown).map(placed);
  const [first, last] = [Math.min(...rows.map((row) => row.from)), Math.max(...rows.map((row) => row.to))];
  // Records from long ago would leave the axis empty, if it went on to the present.
  const end = now() - last < Math.max(DAY_MS, last - first) ? Math.max(now(), last) : last;
  const length = Math.max(end - first, 10_000) * 1.04;
  const x = (time) => 100 * (1 - (end - time) / length);
  const more = () => {
    shown += AT_ONCE;
    render();
    refresh();
  };
  const ticks = timeTicks(end - length, end, 4).filter(([time]) => x(time) > 8 && x(time) < 92);
  const heading = h(
    "div",
    { class: "incident heading quiet", "aria-hidden": true },
    ["Fault", "Began about", "Ended", "Lasted"].map((text) => h("span", {}, text)),
    svg("svg", { class: "track" }, ticks.map(([time, text]) => svg("text", { x: percent(x(time)), y: 12 }, text))),
  );
  const grid = () => ticks.map(([time]) => svg("line", { x1: percent(x(time)), x2: percent(x(time)), y2: "100%" }));
  const elsewhere = [h("code", {}, "escd incidents"), " lists them all."];
  patch(
    byId("incidents"),
    heading,
    rows.map((each) => row(each, x, grid())),
    (hasMore || items.length > shown) && empty(shown < MOST ? button("Show more", more) : elsewhere),
  );
}

const percent = (share) => `${share.toFixed(1)}%`;

/** It never says that nothing happened without saying what was not watched. */
function headline() {
  const { items, hasMore } = known;
  const [open, recent] = [items.filter(isOpen).length, items.filter(isRecent).length];
  const blind = state.monitors.filter((each) => !isWatching(each)).length;
  const learning = state.monitors.filter((each) => each.health === "learning").length;
  const count = `${hasMore && recent === items.length ? "over " : ""}${whole(recent)}`;
  return [
    !items.length && "none so far",
    items.length && `${open ? whole(open) : "none"} open`,
    items.length && `${recent ? count : "none"} in the last 24 hours`,
    blind && `${counted(blind, "monitor")} not watching`,
    learning && `${counted(learning, "monitor")} still learning`,
  ].filter(Boolean).join(" · ");
}

/** An open incident is known to last only as far as its monitor has read. */
function placed(incident) {
  const monitor = state.monitors.find((each) => belongsTo(incident, each));
  const from = began(incident);
  const end = isOpen(incident) ? monitor?.measured_at : (incident.resolved_measured_at ?? incident.resolved_at);
  const stale = isOpen(incident) && monitor && staleSince(end, isWatching(monitor));
  return { incident, monitor, from, to: Math.max(Date.parse(end) || from, from), stale };
}

function row({ incident, monitor, from, to, stale }, x, grid) {
  const { id, cause, resolved_by: by } = incident;
  const [, place, what] = incident.summary.match(/^(.*?): (.*)$/s);
  const show = isQuantity(cause) ? cause : null;
  const href = monitor && monitorLink(monitor.name, keyOfIncident(incident, streamOf(monitor)), { show, incident: id });
  const note = (text) => text && [" ", h("span", { class: "caption" }, text)];
  const width = Math.max(x(to) - x(from), 0.8);
  const bar = { x: percent(Math.min(x(from), 100 - width)), width: percent(width), y: "22%", height: "56%", rx: 2 };
  const cell = (label, ...content) => h("span", { "data-label": label }, content);
  return h(
    href ? "a" : "div",
    { class: `incident ${by ? "over" : "open"}`, href, "data-key": id, "aria-current": id === chosen().incident },
    h(
      "span",
      { class: "fault" },
      h("strong", {}, capitalised(place), ": "),
      named(what),
      (state.monitors.length > 1 || !monitor) && note(["in ", named(incident.monitor)]),
    ),
    cell("Began about", moment(from)),
    by
      ? cell("Ended", moment(to), note(by !== "recovery" && ENDINGS[by]))
      : cell(null, h("span", { class: "badge bad" }, "still open"), note(stale && `last watched ${ago(stale)}`)),
    // Only a recovery shows that the fault is over.
    cell("Lasted", by === "recovery" ? "" : "≥ ", duration(Math.round((to - from) / 1000))),
    svg("svg", { class: "track", "aria-hidden": true }, grid, svg("rect", bar)),
  );
}
