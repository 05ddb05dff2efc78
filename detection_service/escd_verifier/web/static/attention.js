// A line above everything else, for trouble that the chosen monitor does not show.

import { byId, h, named, patch } from "./dom.js";
import { whole } from "./format.js";
import { chosen, chosenMonitor, needsAttention } from "./monitors.js";
import { state } from "./state.js";
import { isTroubled } from "./streams.js";
import { monitorLink, notice, spoken } from "./widgets.js";

const NAMED = 3;

export function render() {
  const shown = chosenMonitor();
  const monitors = state.monitors.filter((each) => each !== shown && needsAttention(each));
  // The banner already speaks for every stream.
  const streams = state.unready ? [] : state.streams.filter(isTroubled);
  const troubles = [
    ...monitors.map(({ name, health }) => [
      h("a", { href: monitorLink(name) }, named(name)),
      ` (${spoken(health)})`,
    ]),
    ...streams.map(({ name, status }) => ["stream ", named(name), ` (${status})`]),
  ];
  const { name } = chosen();
  patch(
    byId("attention"),
    name !== null && !shown && notice("warn", "No monitor is named ", named(name), "."),
    troubles.length > 0 &&
      notice(
        "bad",
        h("strong", {}, shown && needsAttention(shown) ? "Also in trouble: " : "In trouble: "),
        troubles.slice(0, NAMED).map((trouble, at) => [at > 0 && ", ", trouble]),
        troubles.length > NAMED && `, and ${whole(troubles.length - NAMED)} more`,
      ),
  );
}
