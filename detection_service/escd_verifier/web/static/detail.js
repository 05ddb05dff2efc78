// The chosen monitor: what is firing, its chip, its observables and its evidence.

import { get, route } from "./api.js";
import { drawChip, hasChip } from "./chip.js";
import { byId, h, patch } from "./dom.js";
import { estimatePlot } from "./estimate_plot.js";
import { evidencePlot } from "./evidence_plot.js";
import { drawFiring } from "./firing.js";
import { counted, whole } from "./format.js";
import { identity, updated } from "./monitor_data.js";
import { head, reset } from "./monitor_head.js";
import { chosen, chosenMonitor } from "./monitors.js";
import { asChip } from "./probes.js";
import { deviceNumber, groupTitle } from "./qubit_groups.js";
import { refresh, streamOf, unlessGone } from "./state.js";
import { timeline } from "./timeline.js";
import { recordOrTime } from "./times.js";
import { button, empty, matcher, monitorLink } from "./widgets.js";

const PLOTS = { alone: 6, besideChip: 3 };

const filter = byId("observable-filter");
const controls = byId("plot-controls").elements;
let known = { identity: null };
let page = 0;

export async function load() {
  const monitor = chosenMonitor();
  if (monitor) await fetchDetail(monitor).catch(unlessGone);
}

async function fetchDetail(monitor) {
  if (known.identity !== identity(monitor)) [filter.value, page] = ["", 0];
  const next = await updated(known, monitor);
  const shown = paged(monitor, next).shown;
  const asked = shown.length ? shown : next.observables.slice(0, 1);
  const names = asked.map((each) => ["observable", each.name]);
  try {
    next.points = (await get(`${route("monitors", monitor.name)}/trace`, names)).items;
  } catch (problem) {
    // An edit has taken an observable away.
    if (problem.status !== 422) throw problem;
    Object.assign(next, { points: [], version: null });
  }
  known = next;
}

/**
 * The observables of the chosen qubits that pass the filter, and those on this page. The firing
 * ones lead, then the suspects of recent alarms. Recent values would shuffle them all the time.
 */
function paged(monitor, { observables, groups, alarms }) {
  const suspects = alarms.flatMap((alarm) => alarm.suspects.map((each) => each.observable));
  const ranks = new Map([...new Set(suspects)].map((name, at) => [name, at]));
  const rank = ({ name }) => ranks.get(name) ?? ranks.size;
  const matches = matcher(filter);
  const all = (groups.get(chosen().key)?.observables ?? observables)
    .filter((each) => matches(each.name))
    .sort(
      (a, b) =>
        Boolean(b.firing) - Boolean(a.firing) ||
        rank(a) - rank(b) ||
        // A Pauli that is healthy near 0 says little about a qubit.
        Math.round(Math.abs(b.baseline)) - Math.round(Math.abs(a.baseline)),
    );
  const size = hasChip(streamOf(monitor), groups) ? PLOTS.besideChip : PLOTS.alone;
  const first = size * Math.min(page, Math.max(0, Math.ceil(all.length / size) - 1));
  return { count: all.length, first, size, shown: all.slice(first, first + size) };
}

export function render() {
  const monitor = chosenMonitor();
  byId("detail").hidden = !monitor;
  if (!monitor) return;
  const loaded = known.identity === identity(monitor);
  patch(byId("detail-head"), head(monitor, loaded ? known.alarms[0] : null));
  byId("detail-body").hidden = !loaded;
  if (!loaded) return;

  const [stream, group] = [asChip(streamOf(monitor)), known.groups.get(chosen().key)];
  const withChip = hasChip(stream, known.groups);
  byId("detail-body").classList.toggle("with-chip", withChip);
  byId("chip").hidden = !withChip;
  drawFiring(monitor, stream, known, group?.key);
  if (withChip) drawChip(monitor, stream, known.groups, group?.key);

  const view = timeline(known, monitor, stream?.shots_per_setting ?? 1, plotChoices());
  const width = byId("evidence").clientWidth;
  const nothing = empty("It has read no records since it was registered or reset.");
  patch(byId("evidence"), view ? evidencePlot(view, monitor, width) : nothing);
  const everything = h("a", { href: monitorLink(monitor.name) }, "Show all");
  const these = group?.qubits.length > 1 ? "these qubits" : "this qubit";
  const asked = (qubit) => (stream.probes ? deviceNumber(qubit, stream) : qubit);
  const resetThese = button(`Reset ${these}`, () => reset(monitor, group.qubits.map(asked)));
  patch(
    byId("history-title"),
    h("h3", {}, group ? groupTitle(group.qubits, stream) : "Observables"),
    group && everything,
    group?.qubits.length > 0 && group.qubits.length < stream?.qubits && resetThese,
  );
  filter.hidden = !filter.value && (Boolean(group) || known.observables.length <= PLOTS.alone);
  patch(byId("observables"), plots(view, paged(monitor, known)));
}

function plotChoices() {
  const span = controls.span.value;
  const ends = [controls.from, controls.to].map((field) => {
    const end = recordOrTime(field.value);
    const wrong = typeof end === "string" && !(/^\d{4}-.*(Z|[+-]\d\d:\d\d)$/.test(end) && Date.parse(end));
    field.hidden = span !== "chosen";
    field.ariaInvalid = wrong;
    return wrong ? undefined : end;
  });
  return { span, ends, axis: controls.axis.value };
}

function plots(view, { count, first, size, shown }) {
  if (!count) return empty("No observable matches.");
  // These mirror the grid of `.small-plots`, whose cells do not exist yet to be measured.
  const width = byId("observables").clientWidth;
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const [least, gap] = [21 * rem, 1.5 * rem];
  const columns = Math.max(1, Math.min(shown.length, Math.floor((width + gap) / (least + gap))));
  const drawn = shown.map((each) => estimatePlot(view, each, (width + gap) / columns - gap));
  const last = first + shown.length;
  const step = (text, by, possible) =>
    button(text, () => possible && turnTo(first / size + by), { "aria-disabled": !possible });
  const place = `${whole(first + 1)}–${whole(last)} of ${counted(count, "observable")}`;
  const pager = h(
    "div",
    { class: "actions" },
    h("span", { class: "quiet" }, place),
    step("Previous", -1, first > 0),
    step("Next", 1, last < count),
  );
  return [h("div", { class: "small-plots" }, drawn), count > size && pager];
}

function turnTo(number) {
  page = number;
  render();
  refresh();
}

filter.oninput = () => turnTo(0);
byId("plot-controls").oninput = render;
byId("plot-controls").onsubmit = (event) => event.preventDefault();
addEventListener("resize", render);
addEventListener("hashchange", () => {
  [filter.value, page] = ["", 0];
  render();
  const isHistory = chosen().key !== null && !byId("detail-body").hidden;
  const target = isHistory ? byId("observables").querySelector("figure") : null;
  (target ?? byId("detail-head")).scrollIntoView({ block: "nearest" });
});
