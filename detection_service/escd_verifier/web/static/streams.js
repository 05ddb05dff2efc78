// The streams and their health.

import { getAll, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, sentence, short, whole } from "./format.js";
import { withAge } from "./freshness.js";
import { chipQubits, namedParts } from "./probes.js";
import { state } from "./state.js";
import { canWatchAll, watchAll } from "./watch_all.js";
import { badge, empty, notice, prose } from "./widgets.js";

export const isTroubled = ({ status }) => ["failed", "unreachable", "stalled"].includes(status);

export async function load() {
  state.streams = await getAll(route("streams"));
}

export function render() {
  const streams = state.streams.toSorted((a, b) => isTroubled(b) - isTroubled(a));
  const suited = state.monitors.length ? null : streams.find(canWatchAll);
  const none = state.unready ? "None is known until a lab answers." : "The lab has no streams yet.";
  patch(byId("streams"), streams.length ? streams.map((each) => card(each, each === suited)) : empty(none));
  patch(
    byId("first-stream"),
    suited && [
      h("p", {}, "For the ", counted(chipQubits(suited), "qubit"), " of ", named(streamTitle(suited)), ":"),
      watchAll(suited, "primary"),
    ],
  );
}

/** With its lab's address, if there are several labs. */
export function streamTitle(stream) {
  const alone = state.streams.every((other) => other.lab === stream.lab);
  return alone ? stream.name : `${stream.name} at ${stream.lab}`;
}

function card(stream, offeredElsewhere) {
  const { status, rate, measured_rate: measured, last_record_at: last, shots_per_setting: shots } = stream;
  const shape = [counted(chipQubits(stream), "qubit"), stream.probes ? "probes" : stream.code ? "code" : stream.ensemble, stream.source];
  if (shots > 1) shape.push(`${whole(shots)} shots a setting`);
  const flow = [counted(stream.next_index, "record")];
  const flowing = ["running", "open"].includes(status);
  const perSecond = (value) => `${short(value, 2).replace(/^\d{4,}$/, whole)} a second`;
  if (flowing && measured) flow.push(perSecond(measured));
  else if (last) flow.push(`last at ${withAge(last)}`);
  if (flowing && rate && !(measured > 0.8 * rate)) flow.push(`configured for ${perSecond(rate)}`);
  return h(
    "div",
    { class: "stream", "data-key": stream.uuid },
    h("div", { class: "bar tight" }, h("strong", {}, named(streamTitle(stream))), badge(status)),
    h("p", { class: "quiet" }, shape.filter(Boolean).join(" · ")),
    h("p", { class: "quiet" }, flow.join(" · ")),
    // The banner already says why a lab is unreachable.
    stream.reason && !(status === "unreachable" && state.unready) && h("p", {}, prose(stream.reason)),
    stream.nonrandom && !namedParts(stream) && notice("warn", h("strong", {}, "Not random. "), sentence(stream.nonrandom)),
    !offeredElsewhere && canWatchAll(stream) && watchAll(stream),
  );
}
