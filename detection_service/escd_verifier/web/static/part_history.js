// A probed qubit or coupler: its present values, and one quantity over time.

import { get, route } from "./api.js";
import { h, svg } from "./dom.js";
import { sentence, short } from "./format.js";
import { Frame, ticks } from "./frame.js";
import { identity } from "./monitor_data.js";
import { badness, QUANTITIES, quantitiesOf, reading } from "./quantities.js";
import { stretches } from "./timeline.js";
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
      h("h4", {}, `${name}: the ${longer ? "shortest" : "largest"}`),
      h("div", { class: "values" }, measured.slice(0, WORST_LISTED).map(entry)),
    ]
  );
}

/** `spans` are those of the part's incidents, as `Frame.changes` takes them. */
export function historyPlot(monitor, key, quantity, view, spans, width) {
  if (known.of !== `${identity(monitor)} ${key}`) return h("figure", { class: "no-plot" });
  if (known.failure) return notice("warn", sentence(known.failure));
  const { name, scale, unit } = QUANTITIES[quantity];
  const steps = known.items
    .map(({ start, stop, values }) => ({ start, stop, ...values[quantity] }))
    .filter(({ start, stop, value }) => stop > view.from && start <= view.to && Number.isFinite(value))
    .map(({ start, stop, value, stderr }) => ({ start, stop, value: scale * value, error: scale * stderr }));
  if (!steps.length) return empty(`${name} could not be measured in these records.`);

  const frame = new Frame(view, extent(steps), width, HEIGHT);
  const runs = stretches(steps, (step, previous) => step.start > previous.stop);
  const curve = (run, errors) =>
    run.flatMap(({ start, stop, value, error }) => [start, stop].map((record) => [record, value + errors * error]));
  const band = (run) => frame.path([...curve(run, 2), ...curve(run, -2).reverse()]);
  const marks = [
    frame.changes(spans),
    svg("path", { class: "spread", d: runs.map(band).join("") }),
    svg("path", { class: "line", d: runs.map((run) => frame.path(curve(run, 0))).join("") }),
  ];
  const levels = ticks(frame.low, frame.high, 5).map((value) => [value, short(value, 8)]);
  return h(
    "figure",
    { "data-key": quantity },
    h("h4", {}, `${name}, in ${unit.trim()}`),
    frame.draw(`${name} over time`, levels, marks),
    h("figcaption", { class: "caption" }, "Band: about two standard errors. Shaded: an incident. Older steps are longer."),
  );
}

/** It holds 0, and a few very uncertain steps may run off the plot. */
function extent(steps) {
  const typical = steps.map(({ error }) => error).sort((a, b) => a - b)[steps.length >> 1];
  const reach = (error) => 2 * typical - Math.max(0, error - 2 * typical);
  const ends = (sign) => steps.map(({ value, error }) => value + sign * reach(error));
  const [low, high] = [Math.min(0, ...ends(-1)), Math.max(0, ...ends(1))];
  const margin = 0.08 * (high - low) || 1;
  return [low < 0 ? low - margin : 0, high + margin];
}
