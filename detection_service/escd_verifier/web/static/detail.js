// The chosen monitor: its chip, the history of the chosen part, and its evidence.

import { get, route } from "./api.js";
import { drawChip, hasChip, showChosenPart } from "./chip.js";
import { byQuantity, byShift } from "./chip_colours.js";
import { askForValues, valuesOf } from "./chip_values.js";
import { byId, h, patch } from "./dom.js";
import { isWatching, staleSince, withAge } from "./freshness.js";
import { incidentsOf, isOfOnePart, isOpen, isRecent, keysOfIncident } from "./incidents.js";
import { drawHistory } from "./history.js";
import { identity, updated } from "./monitor_data.js";
import { head } from "./monitor_head.js";
import { chosen, chosenMonitor } from "./monitors.js";
import { paged, toFirstPage } from "./observable_plots.js";
import { faultyQuantity, incidentsOn, typicalPart } from "./part_faults.js";
import { loadHistory } from "./part_history.js";
import { setSpan } from "./plot_controls.js";
import { asChip, hasQuantities } from "./probes.js";
import { isQuantity, QUANTITIES, quantitiesOf, quantityOf } from "./quantities.js";
import { keyOf } from "./qubit_groups.js";
import { streamOf, unlessGone } from "./state.js";
import { monitorLink, notice } from "./widgets.js";

/** The `show` that colours the chip by its observables, and not by a quantity. */
const SHIFT = "shift";
const GAPS_MARKED = 200;

const colourBy = byId("colour-by");
const paulis = byId("paulis");
let known = { identity: null };
/** The address's choice when it was last drawn in full, and whether a click on the chip changed it. */
let arrivedAt = {};
let clickedChip = false;

/** What the address picks out of `data`. `about` are the incidents on that, and `plotted` has its history drawn. */
function selection(monitor, data) {
  const { key, show, incident: id } = chosen();
  const [stream, incidents] = [asChip(streamOf(monitor)), incidentsOf(monitor)];
  // Without its stream, a key could be taken for another qubit's.
  const [group, incident] = [stream && data.groups.get(key), incidents.find((each) => each.id === id)];
  const [withChip, probed] = [hasChip(stream, data.groups), hasQuantities(monitor, stream)];
  const own = new Set(incident?.alarms);
  const alarms = data.alarms.toSorted((a, b) => own.has(b.id) - own.has(a.id));
  const listed = paged(group?.observables ?? data.observables, alarms, withChip);
  const about = group ? incidentsOn(group, stream, incidents, alarms, incident) : incident ? [incident] : [];
  const plotted = probed && (group ?? (incident && quantityOf(incident) && typicalPart(incident, stream, data)));
  const faulty = plotted ? faultyQuantity(plotted, about, incident) : null;
  const colouring = probed && show !== SHIFT ? (isQuantity(show) ? show : (faulty ?? "t1")) : SHIFT;
  const possible = plotted ? quantitiesOf(plotted.qubits) : [];
  const quantity = possible.includes(colouring) ? colouring : (faulty ?? possible[0]);
  const link = (to, shown = show) => monitorLink(monitor.name, to, { show: shown });
  return { monitor, stream, incidents, about, group, plotted, incident, withChip, probed, listed, colouring, quantity, link };
}

export async function load() {
  const monitor = chosenMonitor();
  if (monitor) await fetchDetail(monitor).catch(unlessGone);
}

async function fetchDetail(monitor) {
  const next = await updated(known, monitor);
  const { stream, plotted, probed, listed, quantity } = selection(monitor, next);
  if (probed) askForValues(stream, next.version);
  if (quantity) await loadHistory(monitor, plotted.key);
  const asked = listed.shown.length ? listed.shown : next.observables.slice(0, 1);
  const names = asked.map((each) => ["observable", each.name]);
  try {
    next.points = (await get(route("monitors", monitor.name, "trace"), names)).items;
  } catch (problem) {
    // An edit has taken an observable away.
    if (problem.status !== 422) throw problem;
    Object.assign(next, { points: [], version: null });
  }
  // After the trace, so that none of its gaps is missing.
  next.gaps = (await get(route("gaps"), { monitor: monitor.name, order: "newest", limit: GAPS_MARKED })).items;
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
  if (isNew || arrivedAt.id !== id) {
    setSpan(picked.incident ? "alarm" : picked.probed ? "all" : "recent", !arrivedAt.identity);
    paulis.open ||= Boolean(picked.incident && !picked.quantity);
  }
  paulis.firstElementChild.hidden = !picked.probed;
  paulis.open ||= !picked.probed;

  const stale = staleSince(monitor.measured_at, isWatching(monitor));
  for (const part of ["part-history", "plots", "evidence"]) byId(part).classList.toggle("stale", Boolean(stale));
  byId("detail-body").classList.toggle("with-chip", picked.withChip);
  byId("chip").hidden = !picked.withChip;
  const values = picked.probed ? valuesOf(monitor, picked.stream, known) : {};
  if (picked.withChip) renderChip(picked, picked.colouring === SHIFT ? { stale } : values);
  drawHistory(picked, known, values);
  if (moved && (key !== null || id !== null || arrivedAt.identity)) bringIntoView(key !== null || id !== null);
  [arrivedAt, clickedChip] = [{ identity: known.identity, key, id }, false];
}

function renderChip({ stream, incidents, incident, group, probed, colouring, link }, { parts, time, failure, stale }) {
  colourBy.hidden = !probed;
  colourBy.value = colouring;
  byId("chip-drawing").classList.toggle("stale", Boolean(stale));
  patch(
    byId("chip-note"),
    failure && notice("warn", "No new values: ", failure, "."),
    time && h("p", { class: "caption" }, `Measured up to ${withAge(time)}.`),
  );
  // Rings on the whole chip would hide those of single parts for a day.
  const ringed = incidents.filter((each) => each === incident || (isRecent(each) && each.scope !== "chip"));
  const recent = ringed.flatMap((each) => keysOfIncident(each, stream));
  const faulty = new Set(ringed.filter(isOfOnePart).flatMap((each) => keysOfIncident(each, stream)));
  const hasFault = (key) => faulty.has(key) || known.groups.get(key).firing.length > 0;
  // With no quantity in its address, a part opens on that of its fault.
  const linkTo = (key) => (colouring !== SHIFT && hasFault(key) ? link(key, null) : link(key));
  const open = stream.code ? incidents.filter((each) => isOpen(each) && each.after !== null) : [];
  const blamed = open.flatMap((each) => [each.qubits, ...each.other_parts]).map((qubits) => keyOf(qubits));
  const colours = colouring === SHIFT ? byShift : byQuantity(colouring, parts);
  const version = [colouring, parts, link(null), recent.join(), blamed.join()];
  drawChip(stream, known.groups, { chosenKey: group?.key, colours, link: linkTo, recent, blamed, version });
}

/** If both do not fit, a click on the chip leads to the history, and a link to the part. */
function bringIntoView(hasHistory) {
  const history = byId("history").querySelector("figure");
  ((hasHistory && history) || byId("detail-head")).scrollIntoView({ block: "nearest" });
  if (hasHistory && clickedChip) byId("history-title").scrollIntoView({ block: "nearest" });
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
