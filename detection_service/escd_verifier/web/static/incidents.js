// The incidents and gaps of all monitors, as they were last fetched.

import { get, getAll, now, route } from "./api.js";
import { namedParts } from "./probes.js";
import { quantityOf } from "./quantities.js";
import { keyOf } from "./qubit_groups.js";
import { state, streamOf } from "./state.js";
import { monitorLink } from "./widgets.js";

export const DAY_MS = 86_400_000;
/** An open incident's size and place change without any alarm. */
const INTERVAL_MS = { open: 3000, closed: 30_000 };

/** Incidents are open ones first, and then the newest. Gaps are newest first. */
export let known = { items: [], gaps: [], version: null };

export const isOpen = (incident) => incident.resolved_by === null;
export const isOfOnePart = ({ scope }) => scope === "qubit" || scope === "coupler";
export const began = (each) => Date.parse(each.changepoint_measured_at ?? each.measured_at ?? each.opened_at);
export const ended = (each) => Date.parse(each.resolved_measured_at ?? each.resolved_at);

/** Whether it is open, or ended in the last 24 hours. */
export const isRecent = (each) => isOpen(each) || now() - ended(each) < DAY_MS;

/** A name can be used again after its monitor is deleted. */
export const belongsTo = (incident, monitor) =>
  incident.monitor === monitor.name && Date.parse(incident.opened_at) >= Date.parse(monitor.created_at);

export const incidentsOf = (monitor) => known.items.filter((each) => belongsTo(each, monitor));

/** The key of its one part, or those of a wide one's qubits. None if its numbers could mean several. */
export function keysOfIncident(incident, stream) {
  if (!stream || (stream.circuits.length && !namedParts(stream))) return [];
  const numbers = namedParts(stream) ? [] : stream.physical_qubits;
  const qubits = incident.qubits.map((qubit) => (numbers.length ? numbers.indexOf(qubit) : qubit));
  return isOfOnePart(incident) ? [keyOf(qubits)] : qubits.map(String);
}

export function incidentLink(incident, monitor) {
  const key = isOfOnePart(incident) ? keysOfIncident(incident, streamOf(monitor))[0] : null;
  return monitorLink(monitor.name, key, { show: quantityOf(incident), incident: incident.id });
}

export async function fetchLatest(limit) {
  const changes = state.monitors.map((m) => [m.etag, m.alarm_count, m.firing, m.health, Boolean(m.reason)]);
  const version = [limit, changes.sort()].join();
  const interval = INTERVAL_MS[known.items.some(isOpen) ? "open" : "closed"];
  if (version === known.version && performance.now() - known.readAt < interval) return;
  const { items, next } = await get(route("incidents"), { order: "newest", limit });
  if (next) items.push(...(await getAll(route("incidents"), { order: "newest", firing: true, cursor: next })));
  items.sort((a, b) => isOpen(b) - isOpen(a) || began(b) - began(a));
  const gaps = await get(route("gaps"), { order: "newest", limit });
  const more = { hasMore: Boolean(next), hasMoreGaps: Boolean(gaps.next) };
  known = { items, gaps: gaps.items, ...more, version, readAt: performance.now() };
}
