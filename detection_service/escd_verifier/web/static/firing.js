// A tracking monitor's open incidents.

import { byId, h, named, patch } from "./dom.js";
import { counted, moment, whole } from "./format.js";
import { deviceNumber, keyOf } from "./qubit_groups.js";
import { render } from "./state.js";
import { button, monitorLink } from "./widgets.js";

const AT_FIRST = 6;
const AT_ONCE = 50;

let shown = AT_FIRST;

export function drawFiring(monitor, stream, { groups, incidents }, chosenKey) {
  byId("firing").hidden = monitor.on_alarm !== "track" || !incidents.length;
  const onDevice = ({ qubits }) => keyOf(qubits.map((qubit) => deviceNumber(qubit, stream)));
  const firing = [...groups.values()].filter((group) => group.firing.length);
  const keys = new Map([...groups.values(), ...firing].map((group) => [onDevice(group), group.key]));
  const row = (incident) => {
    const key = incident.qubits.length > 2 ? undefined : keys.get(keyOf(incident.qubits));
    const [, place, what] = incident.summary.match(/^(.*?): (.*)$/s);
    const began = incident.changepoint_measured_at ?? incident.measured_at ?? incident.opened_at;
    const facts = `${counted(incident.alarm_count, "alarm")}, since about ${moment(began)}`;
    const current = key !== undefined && key === chosenKey;
    return h(
      "a",
      { href: monitorLink(monitor.name, key), "data-key": incident.id, "aria-current": current },
      h(
        "div",
        { class: "bar" },
        h("strong", {}, place[0].toUpperCase() + place.slice(1)),
        h("span", { class: "quiet" }, facts),
      ),
      h("div", {}, named(what)),
    );
  };
  const show = (count) => () => {
    shown = count;
    render();
  };
  patch(
    byId("firing"),
    h("h3", {}, counted(incidents.length, "open incident")),
    h("div", { class: "firing-list" }, incidents.slice(0, shown).map(row)),
    incidents.length > shown && button(`Show more of ${whole(incidents.length)}`, show(shown + AT_ONCE)),
  );
}
