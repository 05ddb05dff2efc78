// What the page knows, and the loop that keeps it fresh.

import { now, Problem } from "./api.js";

const INTERVAL_MS = 1000;
const HIDDEN_INTERVAL_MS = 15_000;

export const state = {
  /** Why the last round of requests failed, if it did. */
  problem: null,
  /** Why the verifier is not ready, if it is not. */
  unready: null,
  updatedAt: null,
  streams: [],
  monitors: [],
};

let sections = [];
let timer;
let loading = false;
let again = false;

/** A section has `render()`, and may have an async `load()`. They load in order. */
export function start(...all) {
  sections = all;
  document.addEventListener("visibilitychange", () => {
    render();
    refresh();
  });
  refresh();
}

export function render() {
  for (const section of sections) section.render();
}

export async function refresh() {
  again = loading;
  if (loading) return;
  clearTimeout(timer);
  loading = true;
  const began = performance.now();
  try {
    for (const section of sections) await section.load?.();
    Object.assign(state, { problem: null, updatedAt: now() });
  } catch (problem) {
    state.problem = problem;
    if (!(problem instanceof Problem)) throw problem;
  } finally {
    loading = false;
    // A verifier that is slow to answer is asked less often, since it has records to read.
    const rest = state.problem ? 0 : Math.min(2 * (performance.now() - began), 10_000);
    const interval = document.hidden ? HIDDEN_INTERVAL_MS : Math.max(INTERVAL_MS, rest);
    timer = setTimeout(refresh, again ? 0 : interval);
    render();
  }
}

/** For a `catch`: what was deleted a moment ago is no failure. */
export function unlessGone(problem) {
  if (problem.status !== 404) throw problem;
}

/** The lab to name in a request, which is needed only if several have a stream of this name. */
export const labIfShared = ({ name, lab }) =>
  state.streams.some((other) => other.name === name && other.lab !== lab) ? lab : undefined;

export const streamOf = (monitor) =>
  state.streams.find(
    ({ name, lab }) => name === monitor.stream && (monitor.lab ?? lab) === lab,
  );
