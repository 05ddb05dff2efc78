// The list of monitors, trouble first, and which one is chosen.

import { getAll, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, evidence, whole } from "./format.js";
import { refresh, state } from "./state.js";
import { badge, button, empty, matcher, monitorLink } from "./widgets.js";

const ORDER = ["alarmed", "failed", "waiting", "watching"];
const AT_ONCE = 50;

const filter = byId("monitor-filter");
const alphabet = new Intl.Collator(undefined, { numeric: true });
let shown = AT_ONCE;

export function chosenMonitor() {
  const name = new URLSearchParams(location.hash.slice(1)).get("monitor");
  return state.monitors.find((each) => each.name === name);
}

export async function load() {
  const asked = location.hash;
  state.monitors = (await getAll(route("monitors"))).sort(
    (a, b) =>
      ORDER.indexOf(a.status) - ORDER.indexOf(b.status) ||
      Boolean(b.warnings.length) - Boolean(a.warnings.length) ||
      alphabet.compare(a.name, b.name),
  );
  // The choice is written down, so that it stays when the order changes.
  if (asked === location.hash && !chosenMonitor() && state.monitors.length) {
    history.replaceState(null, "", monitorLink(state.monitors[0].name));
  }
}

export function render() {
  byId("monitors-card").hidden = !state.monitors.length;
  byId("first-steps").hidden = state.monitors.length > 0;
  const counts = ORDER.flatMap((status) => {
    const count = state.monitors.filter((each) => each.status === status).length;
    return count ? `${whole(count)} ${status}` : [];
  });
  patch(byId("monitor-counts"), counts.join(" · "));

  const matches = matcher(filter);
  const found = state.monitors.filter((m) => matches(`${m.name} ${m.stream} ${m.status}`));
  const chosen = chosenMonitor();
  const more = () => {
    shown += AT_ONCE;
    render();
    byId("monitors").children[shown - AT_ONCE].focus();
  };
  patch(
    byId("monitors"),
    found.slice(0, shown).map((monitor) => row(monitor, monitor === chosen)),
    found.length > shown && button(`Show more of ${whole(found.length)}`, more),
    !found.length && empty("No monitor matches."),
  );
}

function row(monitor, isChosen) {
  const { name, status, log_statistic: level, log_threshold: threshold } = monitor;
  const facts = [monitor.stream];
  if (monitor.alarm_count) facts.push(counted(monitor.alarm_count, "alarm"));
  if (monitor.warnings.length) facts.push(counted(monitor.warnings.length, "warning"));
  return h(
    "a",
    { class: "monitor", href: monitorLink(name), "data-key": name, "aria-current": isChosen },
    h("div", { class: "bar tight" }, h("strong", { title: name }, named(name)), badge(status)),
    h("span", { class: "quiet" }, facts.join(" · ")),
    h("progress", {
      class: status === "alarmed" ? "bad" : null,
      value: Math.max(0, level / threshold).toFixed(3),
      "aria-label": `evidence ${evidence(level)} of ${evidence(threshold)}`,
    }),
  );
}

filter.oninput = () => {
  shown = AT_ONCE;
  render();
};
addEventListener("hashchange", () => {
  render();
  refresh();
});
