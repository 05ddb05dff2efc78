// Small pieces that several sections show.

import { h } from "./dom.js";

const TONES = {
  good: ["healthy", "running", "open", "delivered", "enabled", "live"],
  info: ["learning"],
  warn: ["waiting", "stalled", "pending", "not ready", "paused", "failing"],
  bad: ["firing", "holding_off", "failed", "unreachable", "disabled", "offline", "suspect"],
};

const toneOf = (status) => Object.keys(TONES).find((each) => TONES[each].includes(status));

export const spoken = (status) => status.replace("_", " ");

export const badge = (status) => h("span", { class: `badge ${toneOf(status) ?? ""}` }, spoken(status));

export const notice = (tone, ...content) => h("p", { class: `notice ${tone}` }, content);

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
