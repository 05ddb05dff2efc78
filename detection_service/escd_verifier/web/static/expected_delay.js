// How long the monitor in the form would take to find a fault.

import { Problem, request, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, sentence, timeFor, whole } from "./format.js";
import { numberIn } from "./observable_rows.js";

const TYPING_PAUSE_MS = 600;
const LEARNED_FROM = 50_000;
const INCOMPLETE = "The expected delay shows once the rest of the form is right.";

const output = byId("expected-delay");
let asked = null;
let timer;

/** `readMonitor` gives the form's monitor, or throws while that is incomplete. */
export function showExpectedDelay(stream, readMonitor, typedViolation) {
  let question = null;
  try {
    const { observables, preset, baseline, alpha, readout, evidence, statistic } = readMonitor();
    const where = { stream: stream.name, lab: stream.lab };
    question = { ...where, observables, preset, baseline, alpha, readout, evidence, statistic };
    question.violation = numberIn(typedViolation);
    if (baseline?.auto) question.healthy_records = LEARNED_FROM;
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
  }
  const text = JSON.stringify(question);
  if (text === asked) return;
  asked = text;
  clearTimeout(timer);
  patch(output, question ? "Working out the delay…" : INCOMPLETE);
  if (!question) return;
  timer = setTimeout(async () => {
    const answer = await request("POST", route("plans"), question).then((plan) => inWords(plan, stream, question), refusal);
    if (asked !== text) return;
    patch(output, answer.words);
    if (answer.passing) asked = null;
  }, TYPING_PAUSE_MS);
}

function inWords({ delay_rounds: rounds, observable }, stream, { healthy_records: learned }) {
  const records = rounds * stream.shots_per_setting;
  const time = timeFor(records, stream);
  const delay = h("strong", {}, time ?? `about ${counted(records, "record")}`);
  const after = learned && `, after ${whole(learned)} healthy records`;
  const slowest = [" for the slowest observable, ", named(observable), after];
  const inRecords = time && ` (${counted(records, "record")})`;
  return { words: ["Expected delay: ", delay, inRecords, slowest, ". A shorter fault will mostly be missed."] };
}

function refusal({ status, field, reason }) {
  if (status === 422 && field !== "violation") return { words: INCOMPLETE };
  return { words: sentence(`no expected delay: ${reason}`), passing: status !== 422 };
}
