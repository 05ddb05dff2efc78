// The list of monitors, trouble first, and which one is chosen.

import { getAll, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, evidence, whole } from "./format.js";
import { keyOf } from "./qubit_groups.js";
import { refresh, render as renderAll, state } from "./state.js";
import { badge, button, empty, matcher, monitorLink, spoken } from "./widgets.js";

const ORDER = ["firing", "holding_off", "failed", "waiting", "learning", "healthy"];
const AT_ONCE = 50;

const filter = byId("monitor-filter");
const alphabet = new Intl.Collator(undefined, { numeric: true });
let shown = AT_ONCE;

/**
 * From the address: a monitor's `name`, the `key` of some of its qubits, what to `show` of the chip,
 * and an `incident`'s id. Each may be null.
 */
export function chosen() {
  const address = new URLSearchParams(location.hash.slice(1));
  const [name, qubits, show, incident] = ["monitor", "qubits", "show", "incident"].map((each) => address.get(each));
  const numbers = qubits?.match(/\d+/g)?.map(Number);
  return { name, key: numbers ? keyOf([...new Set(numbers)]) : qubits || null, show, incident };
}

export function chosenMonitor() {
  const { name } = chosen();
  return state.monitors.find((each) => each.name === name);
}

/** Its alarms stay firing while a monitor waits for its lab. */
export const needsAttention = ({ health, firing }) =>
  firing > 0 || ["firing", "holding_off", "failed"].includes(health);

/** For a `select` of monitors. A chosen one stays after it is deleted, so that the choice cannot widen unseen. */
export function monitorOptions(select) {
  const names = [...state.monitors.map(({ name }) => name), ...[...select.selectedOptions].map(({ value }) => value)];
  const option = (name) => h("option", { value: name, "data-key": name }, name);
  return [...new Set(names)].filter(Boolean).sort(alphabet.compare).map(option);
}

export function freeName(wanted) {
  const taken = new Set(state.monitors.map((monitor) => monitor.name));
  let name = wanted;
  for (let n = 2; taken.has(name); n++) name = `${wanted}-${n}`;
  return name;
}

/** Choose a monitor that has just been registered, and that the list does not have yet. */
export function showNew(monitor) {
  state.monitors = [monitor, ...state.monitors.filter(({ name }) => name !== monitor.name)];
  location.hash = monitorLink(monitor.name);
  refresh();
}

export async function load() {
  const asked = location.hash;
  state.monitors = (await getAll(route("monitors"))).sort(
    (a, b) =>
      needsAttention(b) - needsAttention(a) ||
      ORDER.indexOf(a.health) - ORDER.indexOf(b.health) ||
      Boolean(b.warnings.length) - Boolean(a.warnings.length) ||
      alphabet.compare(a.name, b.name),
  );
  // The choice is written down, so that it stays when the order changes.
  if (asked === location.hash && chosen().name === null && state.monitors.length) {
    history.replaceState(null, "", monitorLink(state.monitors[0].name));
  }
}

export function render() {
  byId("monitors-card").hidden = !state.monitors.length;
  byId("first-steps").hidden = state.monitors.length > 0;
  const counts = ORDER.flatMap((health) => {
    const count = state.monitors.filter((each) => each.health === health).length;
    return count ? `${whole(count)} ${spoken(health)}` : [];
  });
  patch(byId("monitor-counts"), counts.join(" · "));

  const matches = matcher(filter);
  const found = state.monitors.filter((m) => matches(`${m.name} ${m.stream} ${spoken(m.health)}`));
  const current = chosenMonitor();
  const more = () => {
    shown += AT_ONCE;
    render();
    byId("monitors").children[shown - AT_ONCE].focus();
  };
  patch(
    byId("monitors"),
    found.slice(0, shown).map((monitor) => row(monitor, monitor === current)),
    found.length > shown && button(`Show more of ${whole(found.length)}`, more),
    !found.length && empty("No monitor matches."),
  );
}

function row(monitor, isChosen) {
  const { name, health, firing, log_statistic: level, log_threshold: threshold } = monitor;
  const facts = [monitor.stream];
  if (firing && monitor.on_alarm === "track") facts.push(`${counted(firing, "alarm")} firing`);
  else if (monitor.alarm_count) facts.push(counted(monitor.alarm_count, "alarm"));
  if (monitor.warnings.length) facts.push(counted(monitor.warnings.length, "warning"));
  return h(
    "a",
    { class: "monitor", href: monitorLink(name), "data-key": name, "aria-current": isChosen },
    h("div", { class: "bar tight" }, h("strong", { title: name }, named(name)), badge(health)),
    h("span", { class: "quiet" }, facts.join(" · ")),
    health === "healthy" &&
      h("progress", {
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
  renderAll();
  refresh();
});
