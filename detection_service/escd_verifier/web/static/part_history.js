// A probed qubit or coupler: its present values, and one quantity over time.

import { get, route } from "./api.js";
import { h } from "./dom.js";
import { sentence, short, uncapitalised } from "./format.js";
import { Frame, ticks } from "./frame.js";
import { isOfOnePart } from "./incidents.js";
import { identity } from "./monitor_data.js";
import { badness, QUANTITIES, quantitiesOf, quantityOf, reading } from "./quantities.js";
import { groupTitle } from "./qubit_groups.js";
import { endOf, stretches } from "./timeline.js";
import { empty, notice } from "./widgets.js";

const HEIGHT = 210;
const INTERVAL_MS = 3000;
const WORST_LISTED = 5;

let known = { of: null };

export async function loadHistory(monitor, key) {
  const of = `${identity(monitor)} ${key}`;
  const isDue = known.cursor !== monitor.cursor && performance.now() - known.readAt > INTERVAL_MS;
  if (known.of === of && known.etag === monitor.etag && !isDue) return;
  const next = { of, etag: monitor.etag, cursor: monitor.cursor, readAt: performance.now(), items: [] };
  try {
    const query = key.split("-").map((qubit) => ["qubit", qubit]);
    next.items = (await get(route("monitors", monitor.name, "history"), query)).items;
  } catch (problem) {
    if (![422, 503].includes(problem.status)) throw problem;
    Object.assign(next, { failure: problem.message, cursor: undefined });
  }
  known = next;
}

/** A link for each of the part's quantities, with its present value. */
export function presentValues({ qubits, key }, quantity, parts, link) {
  const entry = (each) =>
    h(
      "a",
      { href: link(key, each), "data-key": each, "aria-current": each === quantity },
      h("span", { class: "caption" }, QUANTITIES[each].name),
      h("strong", {}, parts ? reading(each, parts.get(key)?.[each]) : "…"),
    );
  return h("div", { class: "values" }, quantitiesOf(qubits).map(entry));
}

export function worstParts(quantity, parts, link) {
  const { name, longer } = QUANTITIES[quantity];
  const measured = [...(parts ?? [])].filter(([, values]) => values[quantity]);
  measured.sort(([, a], [, b]) => badness(quantity, b[quantity]) - badness(quantity, a[quantity]) || 0);
  const entry = ([key, values]) =>
    h(
      "a",
      { href: link(key, quantity), "data-key": key },
      h("span", { class: "caption" }, key.includes("-") ? `Coupler ${key.replace("-", "–")}` : `Qubit ${key}`),
      h("strong", {}, reading(quantity, values[quantity])),
    );
  return (
    measured.length > 0 && [
      h("h4", {}, `${name}: the ${longer ? "shortest" : "largest"} now`),
      h("div", { class: "values" }, measured.slice(0, WORST_LISTED).map(entry)),
    ]
  );
}

export function historyPlot({ monitor, stream, group, plotted, quantity, about }, view, width) {
  if (known.of !== `${identity(monitor)} ${plotted.key}`) return h("figure", { class: "no-plot" });
  if (known.failure) return notice("warn", sentence(known.failure));
  const { name, scale, unit, cause } = QUANTITIES[quantity];
  const steps = known.items
    .map(({ start, stop, values }) => ({ start, stop, ...values[quantity] }))
    .filter(({ start, stop, value }) => stop > view.from && start <= view.to && Number.isFinite(value))
    .map(({ start, stop, value, stderr }) => ({ start, stop, value: scale * value, error: scale * stderr }));
  if (!steps.length) return empty(`${name} could not be measured in these records.`);

  const { min, max } = plotted.observables.find((each) => each.quantity === quantity) ?? {};
  const limits = [min, max].filter(Number.isFinite).map((each) => scale * each);
  const own = about.filter((each) => [cause, "unknown"].includes(each.cause));
  const span = (each) => [each.changepoint, each.record, endOf(each)];
  // An edit or a reset may have moved the limit since.
  const hasMoved = ({ limit }) => limits.every((each) => Math.abs(each - scale * limit) > 0.1 * Math.abs(each));
  const earlier = own.filter((each) => isOfOnePart(each) && quantityOf(each) === quantity && each.limit && hasMoved(each));
  const frame = new Frame(view, extent(steps, [...limits, ...earlier.map(({ limit }) => scale * limit)]), width, HEIGHT);
  const curve = (run) => run.flatMap(({ start, stop, value, error }) => [start, stop - 1].map((record) => [record, value, error]));
  const marks = [
    frame.changes(own.map(span)),
    frame.curves(stretches(steps, (step, previous) => step.start > previous.stop).map(curve), true),
    limits.map((each) => frame.level(each, "threshold")),
    earlier.map((each) => frame.level(scale * each.limit, "threshold", [each.changepoint, Math.min(endOf(each), view.to)].map(frame.x))),
  ];
  const levels = ticks(frame.low, frame.high, 5).map((value) => [value, short(value, 8)]);
  const caption = [
    limits.length ? `Dashed: its limit, now ${limits.map((each) => short(each, 2 + (each >= 100))).join(" to ")}${unit}.` : "It has no limit.",
    "Band: about two standard errors.",
    own.length > 0 && "Red: an incident.",
  ];
  const whose = group ? "" : ` of ${uncapitalised(groupTitle(plotted.qubits, stream))}`;
  return h(
    "figure",
    { "data-key": quantity },
    h("h4", {}, `${name}${whose}, in ${unit.trim()}`),
    frame.draw(`${name} over time`, levels, marks),
    h("figcaption", { class: "caption" }, caption.filter(Boolean).join(" ")),
  );
}

/** It holds 0 and the limits. A few very uncertain steps may run off the plot. */
function extent(steps, limits) {
  const typical = steps.map(({ error }) => error).sort((a, b) => a - b)[steps.length >> 1];
  const reach = (error) => 2 * typical - Math.max(0, error - 2 * typical);
  const ends = (sign) => [0, ...limits, ...steps.map(({ value, error }) => value + sign * reach(error))];
  const [low, high] = [Math.min(...ends(-1)), Math.max(...ends(1))];
  const margin = 0.08 * (high - low) || 1;
  return [low < 0 ? low - margin : 0, high + margin];
}
