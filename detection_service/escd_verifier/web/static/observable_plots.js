// The chosen monitor's observables, a page of plots at a time.

import { byId, h, patch } from "./dom.js";
import { estimatePlot } from "./estimate_plot.js";
import { counted, whole } from "./format.js";
import { refresh, render } from "./state.js";
import { button, empty, matcher } from "./widgets.js";

const PLOTS = { alone: 6, besideChip: 3 };

const filter = byId("observable-filter");
let page = 0;

export function toFirstPage() {
  [filter.value, page] = ["", 0];
}

/**
 * Those of `observables` that pass the filter, and those on this page. The firing ones lead, then
 * the suspects of `alarms` in their order. Recent values would shuffle them all the time.
 */
export function paged(observables, alarms, besideChip) {
  const suspects = alarms.flatMap((alarm) => alarm.suspects.map((each) => each.observable));
  const ranks = new Map([...new Set(suspects)].map((name, at) => [name, at]));
  const rank = ({ name }) => ranks.get(name) ?? ranks.size;
  const matches = matcher(filter);
  const all = observables
    .filter((each) => matches(each.name))
    .sort(
      (a, b) =>
        Boolean(b.firing) - Boolean(a.firing) ||
        rank(a) - rank(b) ||
        // A Pauli that is healthy near 0 says little about a qubit.
        Math.round(Math.abs(b.baseline)) - Math.round(Math.abs(a.baseline)),
    );
  const size = besideChip ? PLOTS.besideChip : PLOTS.alone;
  const first = size * Math.min(page, Math.max(0, Math.ceil(all.length / size) - 1));
  return { all, first, size, shown: all.slice(first, first + size) };
}

export function drawObservables(view, listed) {
  filter.hidden = !filter.value && listed.all.length <= PLOTS.alone;
  patch(byId("observables"), plots(view.refusal ? { points: [], alarms: [] } : view, listed));
}

function plots(view, { all: { length: count }, first, size, shown }) {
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
