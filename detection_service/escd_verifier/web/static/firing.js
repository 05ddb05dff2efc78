// What is firing in a tracking monitor, a line for each qubit or pair.

import { byId, h, named, patch } from "./dom.js";
import { counted, moment, valueOf, whole } from "./format.js";
import { groupTitle, worstFirst } from "./qubit_groups.js";
import { render } from "./state.js";
import { button, monitorLink } from "./widgets.js";

const AT_FIRST = 6;
const AT_ONCE = 50;
const OBSERVABLES_NAMED = 2;

let shown = AT_FIRST;

export function drawFiring(monitor, stream, { groups, alarms }, chosenKey) {
  const firing = [...groups.values()].filter((group) => group.firing.length);
  byId("firing").hidden = monitor.on_alarm !== "track" || !firing.length;
  // Qubits come first, since a bad one makes its pairs fire too. Values would shuffle them.
  firing.sort((a, b) => a.qubits.length - b.qubits.length || a.qubits[0] - b.qubits[0] || 0);
  const open = new Map(
    alarms
      .filter((alarm) => alarm.tracked && !alarm.resolved_at)
      .map((alarm) => [alarm.suspects[0].observable, alarm]),
  );
  const row = ({ key, qubits, firing: observables }) => {
    const raised = observables.flatMap(({ name }) => open.get(name) ?? []);
    const began = Math.min(...raised.map((each) => Date.parse(each.measured_at ?? each.raised_at)));
    const more = observables.length - OBSERVABLES_NAMED;
    return h(
      "a",
      { href: monitorLink(monitor.name, key), "data-key": key, "aria-current": key === chosenKey },
      h(
        "div",
        { class: "bar" },
        h("strong", {}, groupTitle(qubits, stream)),
        began < Infinity && h("span", { class: "quiet" }, `since ${moment(began)}`),
      ),
      observables
        .toSorted(worstFirst)
        .slice(0, OBSERVABLES_NAMED)
        .map((each) => movement(each, open.get(each.name))),
      more > 0 && h("div", { class: "quiet" }, `and ${whole(more)} more`),
    );
  };
  const show = (count) => () => {
    shown = count;
    render();
  };
  patch(
    byId("firing"),
    h("h3", {}, `Firing on ${extent(firing)}`),
    h("div", { class: "firing-list" }, firing.slice(0, shown).map(row)),
    firing.length > shown && button(`Show more of ${whole(firing.length)}`, show(shown + AT_ONCE)),
  );
}

function extent(groups) {
  const count = (size) => groups.filter(({ qubits }) => qubits.length === size).length;
  const counts = { qubit: count(1), pair: count(2), "larger set": groups.length - count(1) - count(2) };
  const present = Object.entries(counts).filter(([, number]) => number);
  return new Intl.ListFormat("en").format(present.map(([noun, number]) => counted(number, noun)));
}

function movement(observable, alarm) {
  const { name, firing, value, baseline, min, max } = observable;
  // An alarm comes long before the recent mean has left the range.
  const shows = value !== null && (firing === "min" ? value < min : value > max);
  const facts = [
    baseline !== null && `was ${valueOf(observable, baseline)}`,
    shows && `lately ${valueOf(observable, value)}`,
    !shows && alarm && `${valueOf(observable, alarm.suspects[0].estimate)} at the alarm`,
  ].filter(Boolean);
  const side = firing === "min" ? " low" : " high";
  return h("div", {}, named(name), side, facts.length > 0 && `: ${facts.join(", ")}`);
}
