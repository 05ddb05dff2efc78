// The button that watches every qubit and pair of a stream.

import { request, route } from "./api.js";
import { h } from "./dom.js";
import { sentence, timeFor, whole } from "./format.js";
import { freeName, showNew } from "./monitors.js";
import { labIfShared, render, state, streamOf } from "./state.js";
import { button } from "./widgets.js";

const BASELINE = 50_000;
const TOLERANCE = 0.1;
const JUST_BEGUN_SECONDS = 600;

let busy = false;
let failure = { of: null };

/** Whether it suits the stream, which has no such monitor yet. */
export const canWatchAll = (stream) =>
  stream.ensemble === "local" &&
  (stream.status !== "finished" || stream.next_index - stream.first_index > BASELINE) &&
  !state.monitors.some(
    (each) =>
      each.on_alarm === "track" &&
      each.baseline &&
      each.observable_count + each.left_out >= 3 * stream.qubits &&
      streamOf(each) === stream,
  );

/** A source that has just begun needs no second wait, and may already be past its healthy start. */
const fromTheStart = ({ status, first_index: first, next_index: next, rate }) =>
  status === "finished" || (status === "running" && first === 0 && next < JUST_BEGUN_SECONDS * rate);

export function watchAll(stream, style) {
  const first = fromTheStart(stream);
  const missing = BASELINE - (first ? stream.next_index : 0);
  const time = missing > 0 && timeFor(missing, stream);
  const attributes = { class: style, "aria-disabled": busy };
  return h(
    "div",
    { class: "watch-all" },
    button("Watch everything", () => busy || register(stream), attributes),
    h(
      "p",
      { class: "caption" },
      `It takes the ${first ? "first" : "next"} ${whole(BASELINE)} records`,
      time && ` (ready in ${time})`,
      ` as healthy, then reports any qubit or pair that moves by over ${TOLERANCE}.`,
    ),
    failure.of === stream.uuid && h("p", { class: "error", role: "alert" }, failure.text),
  );
}

async function register(stream) {
  [busy, failure] = [true, { of: null }];
  render();
  const kinds = stream.qubits > 1 ? ["qubit", "edge"] : ["qubit"];
  try {
    const monitor = await request("POST", route("monitors"), {
      name: freeName(stream.name),
      stream: stream.name,
      lab: labIfShared(stream),
      start: fromTheStart(stream) ? "earliest" : undefined,
      on_alarm: "track",
      baseline: { records: BASELINE },
      observables: kinds.map((each) => ({ each, tolerance: TOLERANCE })),
    });
    showNew(monitor);
  } catch (problem) {
    failure = { of: stream.uuid, text: sentence(problem.message) };
  }
  busy = false;
  render();
}
