// What happened: a row for each incident and each gap of any monitor, on one axis of time.

import { now } from "./api.js";
import { byId, h, named, patch, svg } from "./dom.js";
import { capitalised, counted, moment, timeBetween, whole } from "./format.js";
import { ago, isWatching, staleSince } from "./freshness.js";
import { whyNotWatched } from "./gaps.js";
import { began, belongsTo, DAY_MS, ended, fetchLatest, incidentLink, isOpen, isRecent, known } from "./incidents.js";
import { chosen } from "./monitors.js";
import { acceptButton } from "./resets.js";
import { refresh, state, streamOf } from "./state.js";
import { ENDINGS, GAP_SO_FAR } from "./tables.js";
import { timeTicks } from "./times.js";
import { button, empty } from "./widgets.js";

const [AT_FIRST, AT_ONCE, LEAST_FETCHED, MOST] = [6, 50, 100, 1000];

let shown = AT_FIRST;

export const load = () => fetchLatest(Math.min(Math.max(shown, LEAST_FETCHED), MOST));

export function render() {
  const [{ items, hasMore, hasMoreGaps }, gaps] = [known, gapRows()];
  // Each kind has its own places, so that many gaps cannot push an incident out of sight.
  const rows = [...items.slice(0, shown).map(incidentRow), ...gaps.slice(0, shown / 2)];
  rows.sort(presentFirst);
  byId("incidents-section").hidden = !rows.length && !state.monitors.length;
  patch(byId("incident-counts"), headline(gaps));
  byId("incidents").hidden = !rows.length;
  if (!rows.length) return;
  const first = Math.min(...rows.map((row) => row.from));
  const last = Math.max(...rows.map((row) => (row.classes === "gap" && row.goesOn ? row.from : row.to)));
  // Records from long ago would leave the axis empty, if it went on to the present.
  const end = now() - last < Math.max(DAY_MS, last - first) ? Math.max(now(), last) : last;
  const length = Math.max(end - first, 10_000) * 1.04;
  const x = (time) => 100 * (1 - (end - time) / length);
  const more = () => {
    shown += AT_ONCE;
    render();
    refresh();
  };
  const ticks = timeTicks(end - length, end, 4).filter(([time]) => x(time) > 8 && x(time) < 92);
  const heading = h(
    "div",
    { class: "incident heading quiet", "aria-hidden": true },
    ["Fault", "Began about", "Ended", "Lasted"].map((text) => h("span", {}, text)),
    svg("svg", { class: "track" }, ticks.map(([time, text]) => svg("text", { x: percent(x(time)), y: 12 }, text))),
  );
  const grid = () => ticks.map(([time]) => svg("line", { x1: percent(x(time)), x2: percent(x(time)), y2: "100%" }));
  const elsewhere = [h("code", {}, "escd incidents"), " lists them all."];
  const isCut = hasMore || hasMoreGaps || rows.length < items.length + gaps.length;
  patch(
    byId("incidents"),
    heading,
    rows.map((each) => drawn(each, x, grid())),
    isCut && empty(shown < MOST ? button("Show more", more) : elsewhere),
  );
}

const presentFirst = (a, b) => b.goesOn - a.goesOn || b.from - a.from;
const percent = (share) => `${share.toFixed(1)}%`;
const note = (text) => text && [" ", h("span", { class: "caption" }, text)];

/** It never says that nothing happened without saying what was not watched. */
function headline(gaps) {
  const { items, hasMore } = known;
  const [open, recent] = [items.filter(isOpen).length, items.filter(isRecent).length];
  const recentGaps = gaps.filter((gap) => !gap.goesOn && now() - gap.to < DAY_MS).length;
  const blind = state.monitors.filter((each) => !isWatching(each)).length;
  const learning = state.monitors.filter((each) => each.health === "learning").length;
  const count = `${hasMore && recent === items.length ? "over " : ""}${whole(recent)}`;
  return [
    !items.length && "none so far",
    items.length && `${open ? whole(open) : "none"} open`,
    items.length && `${recent ? count : "none"} in the last 24 hours`,
    recentGaps && `${counted(recentGaps, "gap")} in the watch`,
    blind && `${counted(blind, "monitor")} not watching`,
    learning && `${counted(learning, "monitor")} still learning`,
  ].filter(Boolean).join(" · ");
}

/** An open incident is known to last only as far as its monitor has read. */
function incidentRow(incident) {
  const { id, resolved_by: by } = incident;
  const monitor = state.monitors.find((each) => belongsTo(incident, each));
  const [, place, what] = incident.summary.match(/^(.*?): (.*)$/s);
  const from = began(incident);
  const to = Math.max((by ? ended(incident) : Date.parse(monitor?.measured_at)) || from, from);
  const stale = !by && monitor && staleSince(monitor.measured_at, isWatching(monitor));
  return {
    id,
    from,
    to,
    goesOn: !by,
    classes: `incident ${by ? "over" : "open"}`,
    href: monitor && incidentLink(incident, monitor),
    words: [h("strong", {}, capitalised(place), ": "), named(what)],
    monitors: state.monitors.length > 1 || !monitor ? [incident.monitor] : [],
    ending: by
      ? note(by !== "recovery" && ENDINGS[by])
      : [h("span", { class: "badge bad" }, "still open"), note(stale && `last watched ${ago(stale)}`)],
    // Only a recovery shows that the fault is over.
    isWhole: by === "recovery",
    action: monitor && acceptButton(incident, monitor),
  };
}

/** Newest first. Monitors that share a gap share its row. */
function gapRows() {
  const rows = new Map();
  const add = (monitor, from, to, why) => {
    const id = [from, to, why].join();
    const words = [h("strong", {}, "Not watched: "), why];
    const ending = !to && h("span", { class: "badge warn" }, "goes on");
    if (!rows.has(id)) rows.set(id, { id, from, to: to || now(), goesOn: !to, classes: "gap", words, ending, isWhole: true, monitors: [] });
    if (state.monitors.length !== 1 || state.monitors[0].name !== monitor) rows.get(id).monitors.push(monitor);
  };
  for (const gap of known.gaps.filter((each) => each.began_at && each.ended_at)) {
    add(gap.monitor, Date.parse(gap.began_at), Date.parse(gap.ended_at), whyNotWatched(gap));
  }
  // A gap gets its end only once its monitor reads on.
  for (const each of state.monitors) {
    const since = streamOf(each)?.status !== "finished" && staleSince(each.measured_at, isWatching(each));
    if (since) add(each.name, Date.parse(since), null, GAP_SO_FAR);
  }
  return [...rows.values()].sort(presentFirst);
}

function drawn({ id, from, to, goesOn, classes, href, words, monitors, ending, isWhole, action }, x, grid) {
  const width = Math.max(Math.min(x(to), 100) - x(from), 0.8);
  const bar = { x: percent(Math.min(x(from), 100 - width)), width: percent(width), y: "22%", height: "56%", rx: 2 };
  const cell = (label, ...content) => h("span", { "data-label": label }, content);
  const others = monitors.length > 1 && ` and ${counted(monitors.length - 1, "other")}`;
  const row = h(
    href ? "a" : "div",
    { class: classes, href, "aria-current": id === chosen().incident },
    h("span", { class: "fault" }, words, monitors.length > 0 && note(["in ", named(monitors[0]), others])),
    cell("Began about", moment(from)),
    goesOn ? cell(null, ending) : cell("Ended", moment(to), ending),
    cell("Lasted", isWhole ? "" : "≥ ", timeBetween(from, to)),
    svg("svg", { class: "track", "aria-hidden": true }, grid, svg("rect", bar)),
  );
  return h("div", { class: "row", "data-key": id }, row, action);
}
