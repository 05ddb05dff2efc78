// Small pieces that several sections show.

import { h } from "./dom.js";
import { moment } from "./format.js";

const TONES = {
  good: ["healthy", "running", "open", "delivered", "enabled", "live"],
  info: ["learning"],
  warn: ["waiting", "stalled", "pending", "not ready", "paused", "failing"],
  bad: ["firing", "holding_off", "failed", "unreachable", "disabled", "offline", "suspect"],
};

const toneOf = (status) => Object.keys(TONES).find((each) => TONES[each].includes(status));

export const spoken = (status) => status.replace("_", " ");

export const badge = (status) => h("span", { class: `badge ${toneOf(status) ?? ""}` }, spoken(status));

/** One of the verifier's messages, with its times in the browser's zone and its `names` as code. */
export function prose(text) {
  const local = text.replace(/(\d{4}-\d\d-\d\d) (\d\d:\d\d:\d\d) UTC/g, (_, day, clock) => moment(`${day}T${clock}Z`));
  return local.split(/`([^`]+)`/).map((part, at) => (at % 2 ? h("code", {}, part) : part));
}

export const notice = (tone, ...content) =>
  h("p", { class: `notice ${tone}` }, content.map((each) => (typeof each === "string" ? prose(each) : each)));

export const alert = (text) => h("p", { class: "error", role: "alert" }, prose(text));

export const empty = (...content) => h("p", { class: "empty" }, content);

export const button = (text, onclick, attributes) =>
  h("button", { type: "button", "data-key": text, onclick, ...attributes }, text);

/** Other programs link to `#monitor=NAME`, so that form must stay. `key` names some qubits. */
export function monitorLink(name, key, { show, incident } = {}) {
  const given = Object.entries({ monitor: name, qubits: key, show, incident }).filter(([, value]) => value);
  return `#${given.map(([field, value]) => `${field}=${encodeURIComponent(value)}`).join("&")}`;
}

/** `columns` maps each heading to the function that fills its cell. Items have an `id`. */
export function table(items, columns) {
  const headings = Object.keys(columns);
  const cell = (item, heading) => h("td", { "data-label": heading }, columns[heading](item));
  const row = (item) => h("tr", { "data-key": item.id }, headings.map((each) => cell(item, each)));
  return h(
    "table",
    {},
    h("thead", {}, h("tr", {}, headings.map((heading) => h("th", { scope: "col" }, heading)))),
    h("tbody", {}, items.map(row)),
  );
}

/** Whether `text` holds every word that was typed into a filter. */
export function matcher(input) {
  const words = input.value.toLowerCase().split(/\s+/);
  return (text) => words.every((word) => text.toLowerCase().includes(word));
}
