// What an observable in the form reads now, to help with choosing its range.

import { Problem, request, route } from "./api.js";
import { byId, patch } from "./dom.js";
import { counted, plusMinus, toStep, whole } from "./format.js";
import { readRow } from "./observable_rows.js";

const RECORDS = 10_000;
const LEAST_ROUNDS = 200;
const TYPING_PAUSE_MS = 400;

/** For each row, the question that its value answers. */
const asked = new WeakMap();
let timer;

/** `stretch` is a baseline's `start` and `stop`, for the value there as well. */
export function showPresentValues(stream, stretch, readout) {
  clearTimeout(timer);
  const due = [...byId("observable-rows").children].flatMap((row) => {
    const operator = operatorIn(row);
    const question = JSON.stringify([stream.uuid, operator, stretch]);
    if (asked.get(row) === question) return [];
    asked.delete(row);
    patch(row.querySelector("output"));
    return operator ? [{ row, operator, question }] : [];
  });
  const own = (timer = setTimeout(async () => {
    for (const { row, operator, question } of due) {
      const text = await presentValue(stream, operator, stretch, readout);
      if (timer !== own || !byId("monitor-dialog").open) return;
      asked.set(row, question);
      patch(row.querySelector("output"), text);
    }
  }, TYPING_PAUSE_MS));
}

/** Null while its definition is empty or cannot be read yet. */
function operatorIn(row) {
  try {
    const { name, min, max, tolerance, factor, only, ...operator } = readRow(row);
    return Object.values(operator).includes("") ? null : operator;
  } catch (problem) {
    if (problem instanceof Problem) return null;
    throw problem;
  }
}

/** Over the `stretch`, or else the latest records. */
export function estimates(stream, observables, readout, stretch) {
  const path = `${route("streams", stream.name, "estimates")}?${new URLSearchParams({ lab: stream.lab })}`;
  const range = stretch ?? { last: Math.max(RECORDS, LEAST_ROUNDS * stream.shots_per_setting) };
  return request("POST", path, { observables, method: "matched", readout, ...range });
}

async function presentValue(stream, operator, stretch, readout) {
  const over = (range) => estimates(stream, [operator], readout, range);
  try {
    const now = await over(null);
    const corrected = readout ? ", corrected for readout" : "";
    const text = `Over the last ${whole(now.stop - now.start)} records${corrected}: ${inWords(now.items)}.`;
    return stretch ? `${text} In the baseline: ${inWords((await over(stretch)).items)}.` : text;
  } catch (problem) {
    return `No present value: ${problem.reason}`;
  }
}

function inWords(items) {
  const measured = items.filter(({ mean }) => mean !== null);
  if (!measured.length) return "not measured";
  if (items.length > 1) {
    const means = measured.map(({ mean }) => mean);
    const [low, high] = [Math.min(...means), Math.max(...means)].map((each) => toStep(each, 0.01));
    return `${counted(measured.length, "Pauli")}, from ${low} to ${high}`;
  }
  const [{ mean, stderr, warning }] = measured;
  const value = plusMinus(mean, 2 * stderr);
  return warning ? `${value} (${warning})` : value;
}
