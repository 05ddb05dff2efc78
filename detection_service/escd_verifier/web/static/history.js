// The plots of the chosen part or of the whole monitor, over the chosen records.

import { valuesAreStale, valuesOf } from "./chip_values.js";
import { byId, h, named, patch } from "./dom.js";
import { evidencePlot } from "./evidence_plot.js";
import { uncapitalised } from "./format.js";
import { reset } from "./monitor_head.js";
import { chosen } from "./monitors.js";
import { drawObservables } from "./observable_plots.js";
import { historyPlot, presentValues, worstParts } from "./part_history.js";
import { plotChoices } from "./plot_controls.js";
import { chipQubits, namedParts } from "./probes.js";
import { isQuantity } from "./quantities.js";
import { deviceNumber, firingTogether, groupTitle } from "./qubit_groups.js";
import { endOf, timeline } from "./timeline.js";
import { button, empty, notice } from "./widgets.js";

/** `picked` is what the address chooses, and `known` what has been fetched of the monitor. */
export function drawHistory(picked, known) {
  const { monitor, stream, group, incident, probed, listed, quantity } = picked;
  const numbers = group?.qubits.map((qubit) => deviceNumber(qubit, stream));
  const incidents = picked.incidents.filter((each) => numbers?.every((qubit) => each.qubits.includes(qubit)));
  const names = new Set(listed.all.map((each) => each.name));
  const around = (alarms) =>
    incident ??
    alarms.find(({ suspects }) => suspects.some((each) => names.has(each.observable))) ??
    (probed && incidents[0]);
  const choices = { ...plotChoices(incident), around };
  const view = choices.refusal ? choices : timeline(known, monitor, stream?.shots_per_setting ?? 1, choices);

  const evidence = byId("evidence");
  patch(evidence, view.refusal ? empty(view.refusal) : evidencePlot(view, monitor, evidence.clientWidth));
  patch(byId("history-title"), title(picked));
  patch(byId("history-note"), note(picked, known.groups), view.refusal && notice("info", view.refusal));
  if (byId("paulis").open) drawObservables(view, listed);
  patch(byId("part-values"), probed && values(picked));
  byId("part-values").classList.toggle("stale", probed && Boolean(valuesAreStale(monitor, stream)));

  const spans = incidents
    .filter(({ cause }) => cause === quantity || cause === "unknown")
    .map((each) => [each.changepoint, each.record, endOf(each)]);
  const width = byId("plots").clientWidth;
  const plot = quantity && !view.refusal && historyPlot(monitor, group.key, quantity, view, spans, width);
  patch(byId("part-history"), plot);
}

function values({ stream, group, colouring, quantity, link }) {
  const { parts } = valuesOf(stream);
  if (quantity) return presentValues(group, quantity, parts, link);
  return !group && isQuantity(colouring) && worstParts(colouring, parts, link);
}

function title({ monitor, stream, group, probed, link }) {
  const these = group?.qubits.length > 1 ? "these qubits" : "this qubit";
  const asked = (qubit) => (namedParts(stream) ? deviceNumber(qubit, stream) : qubit);
  const resetThese = button(`Reset ${these}`, () => reset(monitor, group.qubits.map(asked)));
  const count = stream && chipQubits(stream);
  return [
    h("h3", {}, group ? groupTitle(group.qubits, stream) : probed ? "All parts" : "Observables"),
    chosen().key !== null && h("a", { href: link(null) }, "Show all"),
    group?.qubits.length > 0 && group.qubits.length < count && resetThese,
  ];
}

/** Why the address's qubits are not shown, or that the chosen qubit fires with others. */
function note({ stream, group, link }, groups) {
  const { key } = chosen();
  if (key !== null && !group) {
    const why = stream?.untested?.has(key)
      ? "that was marked as failed, and is not tested"
      : `nothing is watched there, by the ${namedParts(stream) ? "device" : "stream"}'s numbers`;
    return notice("warn", "The address names ", named(key.replaceAll("-", "–")), `, but ${why}. All is shown.`);
  }
  const isQuiet = group?.qubits.length === 1 && !group.firing.length;
  const others = isQuiet && firingTogether(groups).get(group.qubits[0]);
  if (!others) return null;
  const name = uncapitalised(groupTitle(others.qubits, stream));
  return notice("bad", "It is firing as part of ", h("a", { href: link(others.key) }, name), ".");
}
