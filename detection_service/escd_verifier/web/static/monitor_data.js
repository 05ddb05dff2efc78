// What has been fetched about the chosen monitor. A chip's replies are large, so each is asked
// for only when it may have changed.

import { get, getAll, route } from "./api.js";
import { asChip } from "./probes.js";
import { qubitGroups } from "./qubit_groups.js";
import { streamOf } from "./state.js";

const ALARMS_MARKED = 300;
/** How long each observable adds to the wait between two readings of their values. */
const MS_AN_OBSERVABLE = 1;

// A name can be used again after its monitor is deleted.
export const identity = (monitor) => `${monitor.created_at} ${monitor.name}`;

/** `known` with its `observables`, their `groups` and its `alarms`, newest first. */
export async function updated(known, monitor) {
  const { name, health, firing, alarm_count: raised, observable_count: count } = monitor;
  const next = { ...known, identity: identity(monitor) };
  next.version = [next.identity, monitor.etag, health, firing, raised, count, streamOf(monitor)?.uuid].join();
  const changed = next.version !== known.version;
  if (changed) next.alarms = await alarmsOf(monitor);
  if (changed || performance.now() - known.readAt > MS_AN_OBSERVABLE * count) {
    const { observables } = await get(route("monitors", name));
    // A monitor that does not track has no firing observables, only a suspect.
    const [alarm] = next.alarms;
    const suspect = firing > 0 && alarm && !alarm.tracked ? alarm.suspects[0] : null;
    for (const each of observables) if (each.name === suspect?.observable) each.firing = suspect.side;
    const groups = qubitGroups(observables, asChip(streamOf(monitor)));
    Object.assign(next, { observables, groups, readAt: performance.now() });
  }
  return next;
}

/** The latest, and every older one that is still firing. */
async function alarmsOf({ name, firing }) {
  const query = { monitor: name, order: "newest" };
  const { items, next } = await get(route("alarms"), { ...query, limit: ALARMS_MARKED });
  if (!next || !firing) return items;
  return [...items, ...(await getAll(route("alarms"), { ...query, firing: true, cursor: next }))];
}
