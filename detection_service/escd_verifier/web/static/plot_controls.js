// Which records the plots show, and along which axis.

import { Problem } from "./api.js";
import { byId } from "./dom.js";
import { sentence } from "./format.js";
import { render } from "./state.js";
import { recordOrTime } from "./times.js";

const form = byId("plot-controls");
const { span, axis, from, to } = form.elements;

/** On arrival, a stretch that the browser has put back into the form stays. */
export function setSpan(value, onArrival) {
  if (!onArrival || span.value !== "chosen") span.value = value;
}

/** As `timeline` takes them, or a `refusal`. */
export function plotChoices(ofIncident) {
  span.querySelector("[value=alarm]").text = ofIncident ? "Around this incident" : "Around the last alarm";
  let refusal;
  const ends = [from, to].map((field) => {
    field.hidden = span.value !== "chosen";
    field.ariaInvalid = false;
    try {
      return field.hidden ? undefined : recordOrTime(field, { last: field === to });
    } catch (problem) {
      if (!(problem instanceof Problem)) throw problem;
      [field.ariaInvalid, refusal] = [true, sentence(problem.message)];
    }
  });
  return { span: span.value, ends, axis: axis.value, refusal };
}

form.oninput = render;
form.onsubmit = (event) => event.preventDefault();
