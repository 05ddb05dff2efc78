// The chosen monitor: its state, its evidence and its observables.

import { cause } from "./alarms.js";
import { get, request, route } from "./api.js";
import { confirmThen } from "./confirm.js";
import { byId, h, named, patch } from "./dom.js";
import { estimatePlot } from "./estimate_plot.js";
import { evidencePlot } from "./evidence_plot.js";
import { counted, evidence, moment, sentence, short, whole } from "./format.js";
import { chosenMonitor } from "./monitors.js";
import { refresh, streamOf, unlessGone } from "./state.js";
import { timeline } from "./timeline.js";
import { badge, button, empty, matcher, notice } from "./widgets.js";

const PLOTS_AT_ONCE = 6;
const ALARMS_MARKED = 100;

const filter = byId("observable-filter");
/** What has been fetched about one monitor. */
let known = { identity: null };
let page = 0;

// A name can be used again after its monitor is deleted.
const identity = (monitor) => `${monitor.created_at} ${monitor.name}`;

export async function load() {
  const monitor = chosenMonitor();
  if (monitor) await fetchDetail(monitor).catch(unlessGone);
}

async function fetchDetail(monitor) {
  const path = route("monitors", monitor.name);
  const next = { ...known };
  if (known.identity !== identity(monitor)) {
    // Up to 10,000 of them, and they never change.
    next.observables = (await get(path)).observables;
    next.identity = identity(monitor);
    [filter.value, page] = ["", 0];
  }
  const query = { monitor: monitor.name, order: "newest", limit: ALARMS_MARKED };
  next.alarms = (await get(route("alarms"), query)).items;
  const names = onPage(matching(next)).map((each) => ["observable", each.name]);
  if (!names.length) names.push(["observable", next.observables[0].name]);
  next.points = (await get(`${path}/trace`, names)).items;
  known = next;
}

/** The observables that pass the filter, with the latest alarm's suspects first. */
function matching({ observables, alarms }) {
  const suspects = (alarms[0]?.suspects ?? []).map((each) => each.observable);
  const rank = ({ name }) => (suspects.includes(name) ? suspects.indexOf(name) : suspects.length);
  const matches = matcher(filter);
  return observables.filter((each) => matches(each.name)).sort((a, b) => rank(a) - rank(b));
}

const onPage = (all) => all.slice(page * PLOTS_AT_ONCE, (page + 1) * PLOTS_AT_ONCE);

export function render() {
  const monitor = chosenMonitor();
  byId("detail").hidden = !monitor;
  if (!monitor) return;
  const loaded = known.identity === identity(monitor);
  patch(byId("detail-head"), head(monitor, loaded ? known.alarms[0] : null));
  filter.hidden = monitor.observable_count <= PLOTS_AT_ONCE;
  if (!loaded) {
    patch(byId("evidence"), empty("Loading…"));
    patch(byId("observables"));
    return;
  }
  const shots = streamOf(monitor)?.shots_per_setting ?? 1;
  const view = timeline(known, shots, monitor.log_threshold, byId("span").value);
  const width = byId("evidence").clientWidth;
  const nothing = empty("It has read no records since it was registered or reset.");
  patch(byId("evidence"), view ? evidencePlot(view, monitor.log_threshold, width) : nothing);
  patch(byId("observables"), observables(view, width));
}

function head(monitor, alarm) {
  const { name, status, cursor, lag } = monitor;
  const path = route("monitors", name);
  const reset = () =>
    confirmThen(
      "Reset",
      named(name),
      "Its evidence and plots are dropped, and it watches again from the stream's end. " +
        "Its alarms are kept.",
      () => request("POST", `${path}/reset`),
    );
  const remove = () =>
    confirmThen("Delete", named(name), "It stops watching for good. Its alarms are kept.", () =>
      request("DELETE", path),
    );
  const facts = [
    `evidence ${evidence(monitor.log_statistic)} of ${evidence(monitor.log_threshold)}`,
    `stream ${monitor.stream}`,
    cursor !== null && `at record ${whole(cursor)}`,
    lag && status !== "alarmed" && `${whole(lag)} behind`,
    `alpha ${short(monitor.alpha)}`,
    `${monitor.statistic.toUpperCase()}, ${monitor.betting}`,
    monitor.on_alarm === "restart" && "restarts after an alarm",
  ];
  return [
    h(
      "div",
      { class: "bar" },
      h("h2", {}, named(name), badge(status)),
      h("div", { class: "actions" }, button("Reset", reset), button("Delete", remove)),
    ),
    h("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
    monitor.reason && notice(status === "failed" ? "bad" : "warn", sentence(monitor.reason)),
    monitor.warnings.map((warning) => notice("warn", h("strong", {}, "Warning: "), warning)),
    alarm && (status === "alarmed" || monitor.on_alarm === "restart") && story(alarm, status),
  ];
}

function story(alarm, status) {
  const stopped = status === "alarmed";
  return notice(
    "bad",
    h("strong", {}, `${stopped ? "Alarm" : "Last alarm"} at ${moment(alarm.raised_at)}`),
    `, record ${whole(alarm.record)}. `,
    cause(alarm.suspects[0]),
    `, since about record ${whole(alarm.changepoint)}.`,
    stopped && " Nothing more is read until you reset it.",
  );
}

function observables(view, width) {
  const all = matching(known);
  if (!all.length) return empty("No observable matches.");
  const shown = onPage(all);
  // These mirror the grid of `.small-plots`, whose cells do not exist yet to be measured.
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  const [least, gap] = [21 * rem, 1.5 * rem];
  const columns = Math.max(1, Math.min(shown.length, Math.floor((width + gap) / (least + gap))));
  const plots = shown.map((each) => estimatePlot(view, each, (width + gap) / columns - gap));
  const paged = all.length > shown.length;
  return [h("div", { class: "small-plots" }, plots), paged && pager(all.length)];
}

function pager(count) {
  const first = page * PLOTS_AT_ONCE;
  const last = Math.min(first + PLOTS_AT_ONCE, count);
  const step = (text, by, possible) =>
    button(text, () => possible && turnTo(page + by), { "aria-disabled": !possible });
  const place = `${whole(first + 1)}–${whole(last)} of ${counted(count, "observable")}`;
  return h(
    "div",
    { class: "actions" },
    h("span", { class: "quiet" }, place),
    step("Previous", -1, page > 0),
    step("Next", 1, last < count),
  );
}

function turnTo(number) {
  page = number;
  render();
  refresh();
}

filter.oninput = () => turnTo(0);
byId("span").onchange = render;
addEventListener("resize", render);
addEventListener("hashchange", () => {
  render();
  byId("detail-head").scrollIntoView({ block: "nearest" });
});
