// The chosen part or incident, or the whole monitor: what is wrong with it, and its plots.

import { byId, h, named, patch } from "./dom.js";
import { evidencePlot } from "./evidence_plot.js";
import { capitalised, moment, uncapitalised, whole } from "./format.js";
import { gapInWords } from "./gaps.js";
import { began, ended, incidentLink, isOfOnePart, isOpen } from "./incidents.js";
import { chosen } from "./monitors.js";
import { drawObservables } from "./observable_plots.js";
import { historyPlot, presentValues, worstParts } from "./part_history.js";
import { plotChoices } from "./plot_controls.js";
import { chipQubits, namedParts } from "./probes.js";
import { isQuantity } from "./quantities.js";
import { deviceNumber, firingTogether, groupTitle } from "./qubit_groups.js";
import { acceptButton, reset } from "./resets.js";
import { ENDINGS } from "./tables.js";
import { timeline } from "./timeline.js";
import { button, empty, notice } from "./widgets.js";

const MOST_TOLD = 3;

/** `picked` is what the address chooses, `known` what has been fetched of the monitor, and `values` its chip's. */
export function drawHistory(picked, known, values) {
  const { monitor, stream, about, incident, probed, listed, quantity } = picked;
  const names = new Set(listed.all.map((each) => each.name));
  const around = (alarms) =>
    incident ??
    alarms.find(({ suspects }) => suspects.some((each) => names.has(each.observable))) ??
    (probed && about[0]);
  const choices = { ...plotChoices(incident), around };
  const view = choices.refusal ? choices : timeline(known, monitor, stream?.shots_per_setting ?? 1, choices);

  const evidence = byId("evidence");
  patch(evidence, view.refusal ? empty(view.refusal) : evidencePlot(view, monitor, evidence.clientWidth));
  patch(byId("history-title"), title(picked));
  patch(byId("part-faults"), faults(picked));
  patch(byId("history-note"), note(picked, known.groups), view.refusal ? notice("info", view.refusal) : gapsNote(view.gaps));
  if (byId("paulis").open) drawObservables(view, listed);
  patch(byId("part-values"), probed && valueLinks(picked, values.parts));
  byId("part-values").classList.toggle("stale", Boolean(values.stale));
  patch(byId("part-history"), quantity && !view.refusal && historyPlot(picked, view, byId("plots").clientWidth));
}

function valueLinks({ group, colouring, quantity, link }, parts) {
  if (group) return quantity && presentValues(group, quantity, parts, link);
  return isQuantity(colouring) && worstParts(colouring, parts, link);
}

function title({ monitor, stream, group, incident, probed, link }) {
  const these = group?.qubits.length > 1 ? "these qubits" : "this qubit";
  const asked = (qubit) => (namedParts(stream) ? deviceNumber(qubit, stream) : qubit);
  const resetThese = button(`Reset ${these}`, () => reset(monitor, group.qubits.map(asked)));
  const all = incident ? "Incident" : probed ? "All parts" : "Observables";
  return [
    h("h3", {}, group ? groupTitle(group.qubits, stream) : all),
    (chosen().key !== null || incident) && h("a", { href: link(null) }, "Show all"),
    group?.qubits.length > 0 && group.qubits.length < chipQubits(stream) && resetThese,
  ];
}

/** The open incidents, and the chosen or else the latest one. */
function faults({ monitor, group, plotted, about }) {
  const told = about.filter((each, at) => at === 0 || isOpen(each)).slice(0, MOST_TOLD);
  return told.map((each) =>
    h(
      "div",
      { class: `notice fault ${isOpen(each) ? "bad" : "info"}`, "data-key": each.id },
      h("a", { href: incidentLink(each, monitor) }, h("strong", {}, named(capitalised(each.summary)))),
      h(
        "span",
        { class: "quiet" },
        `Began about ${moment(began(each))}; `,
        isOpen(each) ? "still open." : `${ENDINGS[each.resolved_by]} at ${moment(ended(each))}.`,
        plotted && !group && !isOfOnePart(each) && " The plot is of a typical part.",
      ),
      acceptButton(each, monitor),
    ),
  );
}

function gapsNote(gaps) {
  const more = gaps.length > MOST_TOLD && `And ${whole(gaps.length - MOST_TOLD)} earlier gaps, also in grey.`;
  return gaps.length > 0 && notice("warn", gaps.slice(-MOST_TOLD).map((gap) => `${gapInWords(gap)} `).join(""), more);
}

/** Why the address's qubits are not shown, or that the chosen qubit fires with others. */
function note({ stream, group, link }, groups) {
  const { key } = chosen();
  if (key !== null && !group) {
    const why = !stream
      ? "no lab lists this stream now, so its qubits' numbers are not known"
      : stream.untested?.has(key)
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
