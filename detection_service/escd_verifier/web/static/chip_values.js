// The present values of a probed chip's parts, which the verifier works out from the archive.

import { get, Problem, route } from "./api.js";
import { isWatching, staleSince } from "./freshness.js";
import { keyOf } from "./qubit_groups.js";
import { render } from "./state.js";

/** Each answer costs a reading of 10,000 records, so the pause is this many times as long as it took. */
const PAUSES = { changed: 2, unchanged: 10 };
const LEAST_MS = 1000;

let known = { uuid: null };

/** `parts` maps keys to values by quantity. `failure` is why the last request failed, if it did. */
export const valuesOf = ({ uuid }) => (known.uuid === uuid ? known : {});

/** They come from the archive, and so can be newer than what the monitor has read. */
export function valuesAreStale(monitor, stream) {
  const { time, failure } = valuesOf(stream);
  return staleSince(time, (stream.status === "running" || isWatching(monitor)) && !failure);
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
    .then(({ items, measured_at: time }) => {
      const parts = new Map(items.map((part) => [keyOf(part.qubits), part.values]));
      Object.assign(own, { parts, time, end, failure: null });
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
