// The streams and their health.

import { getAll, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, moment, short, whole } from "./format.js";
import { state } from "./state.js";
import { badge, empty } from "./widgets.js";

const TROUBLE = ["failed", "unreachable", "stalled"];

export async function load() {
  state.streams = await getAll(route("streams"));
}

export function render() {
  const isWell = (stream) => !TROUBLE.includes(stream.status);
  const streams = state.streams.toSorted((a, b) => isWell(a) - isWell(b));
  const none = state.unready ? "None is known until a lab answers." : "The lab has no streams yet.";
  patch(byId("streams"), streams.length ? streams.map(card) : empty(none));
}

/** With its lab's address, if there are several labs. */
export function streamTitle(stream) {
  const alone = state.streams.every((other) => other.lab === stream.lab);
  return alone ? stream.name : `${stream.name} at ${stream.lab}`;
}

function card(stream) {
  const { status, measured_rate: rate, last_record_at: last, shots_per_setting: shots } = stream;
  const shape = [counted(stream.qubits, "qubit"), stream.ensemble, stream.source];
  if (shots > 1) shape.push(`${whole(shots)} shots a setting`);
  const flow = [counted(stream.next_index, "record")];
  if (rate && ["running", "open"].includes(status)) {
    flow.push(`${rate < 10 ? short(rate, 2) : whole(rate)} a second`);
  } else if (last) {
    flow.push(`last at ${moment(last)}`);
  }
  return h(
    "div",
    { class: "stream", "data-key": stream.uuid },
    h("div", { class: "bar tight" }, h("strong", {}, named(streamTitle(stream))), badge(status)),
    h("p", { class: "quiet" }, shape.filter(Boolean).join(" · ")),
    h("p", { class: "quiet" }, flow.join(" · ")),
    // The banner already says why a lab is unreachable.
    stream.reason && !(status === "unreachable" && state.unready) && h("p", {}, stream.reason),
  );
}
