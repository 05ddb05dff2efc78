// A probed chip's limits in the monitor form: a field for each quantity, in the units that people use.

import { Problem } from "./api.js";
import { byId, h } from "./dom.js";
import { QUANTITIES, quantityOf } from "./quantities.js";

const LIMITED = Object.keys(QUANTITIES).filter((key) => quantityOf(QUANTITIES[key]) === key);

const fieldName = (key) => `limits.${key}`;
const byLowerCase = (limits) => Object.fromEntries(Object.entries(limits ?? {}).map(([key, own]) => [key.trim().toLowerCase(), own]));

/** The text of each field, by its name. */
export function limitTexts(limits) {
  const written = byLowerCase(limits);
  return Object.fromEntries(LIMITED.map((key) => [fieldName(key), key in written ? asText(written[key], QUANTITIES[key]) : ""]));
}

function asText(written, quantity) {
  if (written === null) return "off";
  // A text with a unit of its own stays as it is.
  if (typeof written !== "object") return Number(written) ? String(Number((quantity.scale * written).toPrecision(12))) : written;
  if ("factor" in written) return `${written.factor}x`;
  if ("tolerance" in written) return `±${asText(written.tolerance, quantity)}`;
  const entries = Object.entries(written).sort(([a], [b]) => (b === "all") - (a === "all"));
  return entries.map(([part, own]) => (part === "all" ? "" : `${part}: `) + asText(own, quantity)).join(", ");
}

/** The monitor's `limits`. Those whose field is untouched stay as the `original` has them. */
export function readLimits(fields, original) {
  const [limits, texts] = [byLowerCase(original), limitTexts(original)];
  const touched = LIMITED.filter((key) => fields[fieldName(key)].value !== texts[fieldName(key)]);
  for (const key of touched) limits[key] = limitIn(fields[fieldName(key)].value, key);
  return touched.length ? limits : original;
}

function limitIn(text, key) {
  const table = {};
  for (const entry of text.split(/[,;]/).filter((each) => each.trim())) {
    const [, part = "all", size] = entry.trim().match(/^(?:(.*?)\s*[:=]\s*)?(.*)$/);
    const name = part.replace("–", "-");
    if (Object.hasOwn(table, name)) {
      throw new Problem(422, "give one limit for all, and at most one for each part; write a fraction as 0.5", fieldName(key));
    }
    table[name] = sizeIn(size, QUANTITIES[key]);
  }
  return Object.keys(table).some((part) => part !== "all") ? table : table.all;
}

function sizeIn(text, quantity) {
  const [, tolerance] = text.match(/^(?:±|\+\/?-)\s*(.*)/) ?? [];
  if (tolerance) return { tolerance: sizeIn(tolerance, quantity) };
  if (/^(off|none)$/i.test(text)) return null;
  if (/^[x×]|[x×]$/i.test(text)) return { factor: Number(text.replace(/[x×]/i, "")) };
  return Number.isNaN(Number(text)) ? text : `${Number(text)}${quantity.unit.trim()}`;
}

byId("limit-fields").append(
  ...LIMITED.map((key) => {
    const { name, unit, longer } = QUANTITIES[key];
    const title = `${name}, at ${longer ? "least" : "most"} (${unit.trim()})`;
    return h("label", {}, title, h("input", { name: fieldName(key), placeholder: "default" }));
  }),
);
