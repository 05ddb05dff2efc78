// The chosen monitor: its chip, the history of the chosen part, and its evidence.

import { get, route } from "./api.js";
import { drawChip, hasChip, showChosenPart } from "./chip.js";
import { byQuantity, byShift } from "./chip_colours.js";
import { askForValues, valuesAreStale, valuesOf } from "./chip_values.js";
import { byId, h, patch } from "./dom.js";
import { isWatching, staleSince, withAge } from "./freshness.js";
import { incidentsOf, isOpen, isRecent, keyOfIncident } from "./incidents.js";
import { drawHistory } from "./history.js";
import { identity, updated } from "./monitor_data.js";
import { head } from "./monitor_head.js";
import { chosen, chosenMonitor } from "./monitors.js";
import { paged, toFirstPage } from "./observable_plots.js";
import { loadHistory } from "./part_history.js";
import { setSpan } from "./plot_controls.js";
import { asChip, hasQuantities } from "./probes.js";
import { isQuantity, QUANTITIES, quantitiesOf } from "./quantities.js";
import { keyOf } from "./qubit_groups.js";
import { streamOf, unlessGone } from "./state.js";
import { monitorLink, notice } from "./widgets.js";

/** The `show` that colours the chip by its observables, and not by a quantity. */
const SHIFT = "shift";

const colourBy = byId("colour-by");
const paulis = byId("paulis");
let known = { identity: null };
/** The address's choice when it was last drawn in full, and whether a click on the chip changed it. */
let arrivedAt = {};
let clickedChip = false;

/** What the address picks out of `data`. */
function selection(monitor, data) {
  const { key, show, incident: id } = chosen();
  const [stream, incidents] = [asChip(streamOf(monitor)), incidentsOf(monitor)];
  const [group, incident] = [data.groups.get(key), incidents.find((each) => each.id === id)];
  const [withChip, probed] = [hasChip(stream, data.groups), hasQuantities(monitor, stream)];
  const own = new Set(incident?.alarms);
  const alarms = data.alarms.toSorted((a, b) => own.has(b.id) - own.has(a.id));
  const listed = paged(group?.observables ?? data.observables, alarms, withChip);
  const colouring = probed && show !== SHIFT ? (isQuantity(show) ? show : "t1") : SHIFT;
  const possible = probed && group ? quantitiesOf(group.qubits) : [];
  const quantity = possible.includes(colouring) ? colouring : possible[0];
  const link = (to, shown = show) => monitorLink(monitor.name, to, { show: shown });
  return { monitor, stream, incidents, group, incident, withChip, probed, listed, colouring, quantity, link };
}

export async function load() {
  const monitor = chosenMonitor();
  if (monitor) await fetchDetail(monitor).catch(unlessGone);
}

async function fetchDetail(monitor) {
  const next = await updated(known, monitor);
  const { stream, group, probed, listed, quantity } = selection(monitor, next);
  if (probed) askForValues(stream, next.version);
  if (quantity) await loadHistory(monitor, group.key);
  const asked = listed.shown.length ? listed.shown : next.observables.slice(0, 1);
  const names = asked.map((each) => ["observable", each.name]);
  try {
    next.points = (await get(route("monitors", monitor.name, "trace"), names)).items;
  } catch (problem) {
    // An edit has taken an observable away.
    if (problem.status !== 422) throw problem;
    Object.assign(next, { points: [], version: null });
  }
  known = next;
}

export function render() {
  const monitor = chosenMonitor();
  byId("detail").hidden = !monitor;
  if (!monitor) return;
  const loaded = known.identity === identity(monitor);
  patch(byId("detail-head"), head(monitor, loaded ? known.alarms[0] : null));
  byId("detail-body").hidden = !loaded;
  if (!loaded) return;

  const { key, incident: id } = chosen();
  const isNew = arrivedAt.identity !== known.identity;
  const moved = isNew || arrivedAt.key !== key || arrivedAt.id !== id;
  if (moved) toFirstPage();
  const picked = selection(monitor, known);
  if (isNew) paulis.open = byId("alarm-list").open = !picked.probed;
  if (isNew || arrivedAt.id !== id) setSpan(picked.incident ? "alarm" : picked.probed ? "all" : "recent");
  paulis.firstElementChild.hidden = !picked.probed;
  paulis.open ||= !picked.probed;

  const stale = staleSince(monitor.measured_at, isWatching(monitor));
  for (const part of ["plots", "evidence"]) byId(part).classList.toggle("stale", Boolean(stale));
  byId("detail-body").classList.toggle("with-chip", picked.withChip);
  byId("chip").hidden = !picked.withChip;
  if (picked.withChip) renderChip(picked, stale);
  drawHistory(picked, known);
  if (moved && (key !== null || id !== null || arrivedAt.identity)) bringIntoView(key !== null || id !== null);
  [arrivedAt, clickedChip] = [{ identity: known.identity, key, id }, false];
}

function renderChip({ monitor, stream, incidents, group, probed, colouring, link }, monitorIsStale) {
  const { parts, time, failure } = colouring === SHIFT ? {} : valuesOf(stream);
  const stale = colouring === SHIFT ? monitorIsStale : valuesAreStale(monitor, stream);
  colourBy.hidden = !probed;
  colourBy.value = colouring;
  byId("chip-drawing").classList.toggle("stale", Boolean(stale));
  patch(
    byId("chip-note"),
    failure && notice("warn", "No new values: ", failure, "."),
    time && h("p", { class: "caption" }, `Measured up to ${withAge(time)}.`),
  );
  const recent = incidents.filter(isRecent).map((each) => keyOfIncident(each, stream));
  const open = stream.code ? incidents.filter((each) => isOpen(each) && each.after !== null) : [];
  const blamed = open.flatMap((each) => [each.qubits, ...each.other_parts]).map((qubits) => keyOf(qubits));
  const colours = colouring === SHIFT ? byShift : byQuantity(colouring, parts);
  const version = [colouring, parts, link(null), recent.join(), blamed.join()];
  drawChip(stream, known.groups, { chosenKey: group?.key, colours, link, recent, blamed, version });
}

/** If both do not fit, a click on the chip leads to the history, and a link to the part. */
function bringIntoView(hasHistory) {
  const history = byId("plots").querySelector(paulis.firstElementChild.hidden ? "figure" : "#part-history");
  ((hasHistory && history) || byId("detail-head")).scrollIntoView({ block: "nearest" });
  if (!clickedChip) showChosenPart();
}

const option = (value, text) => h("option", { value }, text);
colourBy.append(...Object.entries(QUANTITIES).map(([key, { name }]) => option(key, name)));
colourBy.append(option(SHIFT, "Distance from healthy"));
colourBy.onchange = () => {
  const { name, key, incident } = chosen();
  location.replace(monitorLink(name, key, { show: colourBy.value, incident }));
};
byId("chip-drawing").onclick = () => void (clickedChip = true);
paulis.ontoggle = render;
addEventListener("resize", render);
