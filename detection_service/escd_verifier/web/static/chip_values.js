// The present values of a probed chip's parts, which the verifier works out from the archive.

import { get, now, Problem, route } from "./api.js";
import { isWatching, staleSince } from "./freshness.js";
import { keyOf } from "./qubit_groups.js";
import { render } from "./state.js";

/** Each answer costs a reading of 10,000 records, so the pause is this many times as long as it took. */
const PAUSES = { changed: 2, unchanged: 10 };
const LEAST_MS = 1000;

let known = { uuid: null };

/**
 * `parts` maps keys to values by quantity, measured up to `time`, and `stale` says if that is long
 * ago. `failure` is why the last request failed; the monitor's own last values then stand in.
 */
export function valuesOf(monitor, stream, { groups, gaps }) {
  const own = known.uuid === stream.uuid ? known : {};
  const { failure, start, stop, took } = own;
  if (!own.parts && !failure) return {};
  const parts = own.parts ?? lastRead(groups);
  // Just after an outage, most of the newest records are from before it.
  const gap = gaps.find((each) => each.cause === "unmeasured" && each.stop > (start + stop) / 2 && each.stop < stop);
  const time = own.parts ? (gap?.began_at ?? own.time) : monitor.measured_at;
  // They come from the archive, and so can be newer than what the monitor has read.
  const newest = isWatching(monitor) ? Date.parse(monitor.measured_at) : now();
  const isLive = !failure && newest - Date.parse(time) < 3 * took * PAUSES.unchanged;
  return { parts, time, failure, stale: staleSince(time, isLive) };
}

const lastReadOf = new WeakMap();

function lastRead(groups) {
  const valuesIn = ({ observables }) =>
    Object.fromEntries(observables.filter(({ value }) => value !== null).map(({ quantity, value }) => [quantity, { value }]));
  if (!lastReadOf.has(groups)) lastReadOf.set(groups, new Map([...groups].map(([key, group]) => [key, valuesIn(group)])));
  return lastReadOf.get(groups);
}

/** It does not wait for the answer, which may be slow. A new `version` asks sooner. */
export function askForValues({ uuid, name, lab, next_index: end }, version) {
  if (known.uuid !== uuid) known = { uuid, askedAt: -Infinity, took: 0 };
  const own = known;
  const began = performance.now();
  const isDue = began - own.askedAt > own.took * PAUSES[own.version === version ? "unchanged" : "changed"];
  if (own.busy || !isDue || !end || (own.end === end && !own.failure)) return;
  Object.assign(own, { busy: true, version });
  get(route("streams", name, "chip"), { lab })
    .then(({ items, start, stop, measured_at: time }) => {
      const parts = new Map(items.map((part) => [keyOf(part.qubits), part.values]));
      Object.assign(own, { parts, time, start, stop, end, failure: null });
    })
    .catch((problem) => {
      if (!(problem instanceof Problem)) throw problem;
      own.failure = problem.message;
    })
    .finally(() => {
      const askedAt = performance.now();
      Object.assign(own, { busy: false, askedAt, took: Math.max(askedAt - began, LEAST_MS) });
      render();
    });
}
