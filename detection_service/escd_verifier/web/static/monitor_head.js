// The chosen monitor's name, health and buttons, and its state in words.

import { cause } from "./alarms.js";
import { request, route } from "./api.js";
import { confirmThen } from "./confirm.js";
import { h, named } from "./dom.js";
import { counted, moment, sentence, short, timeFor, whole } from "./format.js";
import { ago, isWatching, staleSince, withAge } from "./freshness.js";
import { edit, editFailure } from "./monitor_form.js";
import { hasQuantities } from "./probes.js";
import { reset } from "./resets.js";
import { streamOf } from "./state.js";
import { alert, badge, button, notice } from "./widgets.js";

const AFTER_AN_ALARM = {
  stop: "stops at an alarm",
  restart: "restarts after an alarm",
  track: "tracks each alarm until it resolves",
};

/** `alarm` is its latest, if any. */
export function head(monitor, alarm) {
  const { name, status, health, cursor, lag, left_out: leftOut } = monitor;
  const stale = staleSince(monitor.measured_at, isWatching(monitor));
  const facts = [
    `stream ${monitor.stream}`,
    counted(monitor.observable_count, "observable"),
    cursor !== null && `at record ${whole(cursor)}`,
    // A slow stream's newest record can be old, though nothing is wrong.
    !stale && staleSince(monitor.measured_at, false) && `measured ${ago(monitor.measured_at)}`,
    lag && status !== "alarmed" && `${whole(lag)} behind`,
    monitor.readout_corrected && "values corrected for readout",
    `alpha ${short(monitor.alpha)}`,
    AFTER_AN_ALARM[monitor.on_alarm],
  ];
  const unwatched =
    `Left out: ${counted(leftOut, "observable")} that the baseline never measured, ` +
    "or whose learned range holds every possible value.";
  return [
    h("div", { class: "bar" }, h("h2", {}, named(name), badge(health)), actions(monitor)),
    h("p", { class: "quiet" }, facts.filter(Boolean).join(" · ")),
    editFailure(monitor) && alert(editFailure(monitor)),
    (monitor.reason || stale) &&
      notice(
        status === "failed" ? "bad" : "warn",
        monitor.reason && `${sentence(monitor.reason)} `,
        stale && h("strong", {}, `What is dimmed is from ${withAge(stale)}.`),
      ),
    health === "learning" && learning(monitor),
    alarm && !alarm.tracked && monitor.firing > 0 && story(monitor, alarm),
    leftOut > 0 && notice("warn", unwatched),
    monitor.warnings.map((warning) => notice("warn", h("strong", {}, "Warning: "), warning)),
  ];
}

function actions(monitor) {
  const { name } = monitor;
  const path = route("monitors", name);
  const remove = () =>
    confirmThen("Delete", () => [named(name), "It stops watching for good. Its alarms are kept."], () =>
      request("DELETE", path).then(() => history.replaceState(null, "", "#")),
    );
  const limits = hasQuantities(monitor, streamOf(monitor)) && { "Set limits": () => edit(monitor) };
  const buttons = { ...limits, Edit: () => edit(monitor), Reset: () => reset(monitor), Delete: remove };
  return h("div", { class: "actions" }, Object.entries(buttons).map((each) => button(...each)));
}

/** How long until it reads `resumes_at`, as far as that waits for records. */
function wait(monitor) {
  const stream = streamOf(monitor);
  const missing = stream && monitor.resumes_at - stream.next_index;
  const time = missing > 0 && timeFor(missing, stream);
  return time ? ` (${time})` : "";
}

function learning(monitor) {
  const left = monitor.resumes_at && monitor.resumes_at - monitor.cursor;
  return notice(
    "info",
    h("strong", {}, "Learning what is healthy. "),
    `${counted(monitor.unwatched, "observable")} cannot alarm `,
    left ? `for another ${counted(left, "record")}${wait(monitor)}.` : "yet.",
    monitor.unwatched < monitor.observable_count && " The rest are watched.",
  );
}

function story(monitor, alarm) {
  const stopped = monitor.status === "alarmed";
  const resumes = monitor.health === "holding_off" && monitor.resumes_at;
  return notice(
    "bad",
    h("strong", {}, `Alarm at ${moment(alarm.measured_at ?? alarm.raised_at)}`),
    `, record ${whole(alarm.record)}. `,
    cause(alarm.suspects[0]),
    `, since about record ${whole(alarm.changepoint)}.`,
    stopped && " Nothing more is read until you reset it.",
    resumes && ` Nothing is checked until record ${whole(resumes)}${wait(monitor)}.`,
    !stopped && !resumes && " It has restarted, and it is too soon to say that the fault is over.",
  );
}
