// The button that watches every qubit and pair of a stream.

import { request, route } from "./api.js";
import { h } from "./dom.js";
import { sentence } from "./format.js";
import { freeName, showNew } from "./monitors.js";
import { labIfShared, render, state, streamOf } from "./state.js";
import { recordOrTime, STARTS } from "./times.js";
import { alert, button } from "./widgets.js";

const JUST_BEGUN_SECONDS = 600;

let busy = false;
let failure = { of: null };

/** Whether it suits the stream, which has no such monitor yet. */
export const canWatchAll = (stream) =>
  stream.ensemble === "local" &&
  (stream.status !== "finished" || stream.next_index > stream.first_index) &&
  !state.monitors.some((each) => streamOf(each) === stream && watchesAll(each, stream));

const watchesAll = (monitor, { qubits }) =>
  monitor.preset ||
  (monitor.on_alarm === "track" &&
    monitor.baseline &&
    monitor.observable_count + monitor.left_out >= 3 * qubits);

/** A source that has just begun may already be past its healthy start. */
const fromTheStart = ({ status, first_index: first, next_index: next, rate }) =>
  status === "finished" || (status === "running" && first === 0 && next < JUST_BEGUN_SECONDS * rate);

export function watchAll(stream, style) {
  const start = fromTheStart(stream) ? "earliest" : undefined;
  const press = ({ target }) => busy || register(stream, target.parentElement.querySelector("input"), start);
  return h(
    "div",
    { class: "watch-all", "data-key": stream.uuid },
    button("Watch everything", press, { class: style, "aria-disabled": busy }),
    h(
      "label",
      {},
      "Learn what is healthy from ",
      h("input", { placeholder: `${start ?? "latest"}, or a record or time` }),
    ),
    h(
      "p",
      { class: "caption" },
      stream.probes
        ? "It names the qubit or coupler whose readout, T1, T2, frequency, pulses, CZ or ZZ goes wrong. "
        : stream.code
          ? "It watches the rate of every stabilizer, and names the qubit or gate behind a rise. "
          : "It learns a range for each qubit and pair, and reports those that leave it. ",
      "If something is broken now, give a time well before that, or the fault will count as healthy.",
    ),
    failure.of === stream.uuid && alert(failure.text),
  );
}

async function register(stream, input, usualStart) {
  [busy, failure] = [true, { of: null }];
  render();
  try {
    const monitor = await request("POST", route("monitors"), {
      name: freeName(stream.name),
      stream: stream.name,
      lab: labIfShared(stream),
      start: recordOrTime(input, STARTS) ?? usualStart,
      preset: "chip",
    });
    showNew(monitor);
  } catch (problem) {
    failure = { of: stream.uuid, text: sentence(problem.message) };
  }
  busy = false;
  render();
}
