// The latest alarms of all monitors.

import { get, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { moment, short, whole } from "./format.js";
import { refresh, state } from "./state.js";
import { button, empty, monitorLink, table } from "./widgets.js";

const MOST = 1000;
const SUSPECTS_SHOWN = 3;

let limit = 6;
let page = { items: [], next: null };

export async function load() {
  page = await get(route("alarms"), { order: "newest", limit });
}

export function render() {
  const present = new Set(state.monitors.map((monitor) => monitor.name));
  const columns = {
    Raised: (alarm) => moment(alarm.raised_at),
    Monitor: ({ monitor }) =>
      present.has(monitor) ? h("a", { href: monitorLink(monitor) }, named(monitor)) : named(monitor),
    Stream: (alarm) => named(alarm.stream),
    Record: (alarm) => whole(alarm.record),
    Changepoint: (alarm) => `≈ ${whole(alarm.changepoint)}`,
    Suspects: ({ suspects }) =>
      suspects.slice(0, SUSPECTS_SHOWN).map((suspect) => h("div", {}, cause(suspect))),
  };
  const more = () => {
    limit = Math.min(4 * limit, MOST);
    refresh();
  };
  const elsewhere = [h("code", {}, "escd alarms"), " lists them all."];
  patch(
    byId("alarms"),
    page.items.length ? table(page.items, columns) : empty("No alarm has been raised."),
    page.next && empty(limit < MOST ? button("Show older", more) : elsewhere),
  );
}

export function cause({ observable, side, estimate, share }) {
  const where = side === "min" ? "below" : "above";
  const part = share < 0.01 ? "under 1%" : `${Math.round(100 * share)}%`;
  const value = short(estimate, Math.abs(estimate) < 1 ? 3 : 4);
  return [
    h("strong", {}, named(observable)),
    ` seems ${where} its range, near ${value} (${part} of the evidence)`,
  ];
}
