// How long the monitor in the form would take to find a fault.

import { Problem, request, route } from "./api.js";
import { byId, h, named, patch } from "./dom.js";
import { counted, isLearned, sentence, timeFor, whole } from "./format.js";
import { numberIn } from "./observable_rows.js";
import { estimates } from "./present_values.js";
import { prose } from "./widgets.js";

const TYPING_PAUSE_MS = 600;
const LEARNED_FROM = 50_000;
const INCOMPLETE = "The expected delay shows once the rest of the form is right.";

const output = byId("expected-delay");
let asked = null;
let timer;

/** `readMonitor` gives the form's monitor, or throws while that is incomplete. `stretch` is its baseline's. */
export function showExpectedDelay(stream, stretch, readMonitor, typedViolation) {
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
    const answer = await planned(stream, stretch, question).catch(refusal);
    if (asked !== text) return;
    patch(output, answer.words);
    if (answer.passing) asked = null;
  }, TYPING_PAUSE_MS);
}

/** A learned range, and the noise at its end, depend on the healthy value. */
async function planned(stream, stretch, question) {
  const { observables, readout } = question;
  const learns = observables.some(isLearned);
  const { items } = learns ? await estimates(stream, observables, readout, stretch).catch(() => ({})) : {};
  const measured = (items ?? []).filter(({ mean }) => mean !== null).map(({ name, mean }) => [name, mean]);
  if (learns && !measured.length) {
    return { words: "No expected delay yet: a learned range depends on the healthy value, which has not been measured.", passing: true };
  }
  const plan = await request("POST", route("plans"), { ...question, healthy_value: Object.fromEntries(measured) });
  const healthy = learns && ` It takes the values ${stretch ? "in the baseline" : "of the present"} as healthy.`;
  return { words: [inWords(plan, stream, question), healthy] };
}

function inWords({ delay_rounds: rounds, observable, alpha }, stream, { healthy_records: learned }) {
  const after = learned && `, after ${whole(learned)} healthy records`;
  // Such a delay is only the wait for a false alarm.
  if (rounds * alpha > 0.5) return [h("strong", {}, "A fault this small would be missed"), " in ", named(observable), after, "."];
  const records = rounds * stream.shots_per_setting;
  const time = timeFor(records, stream);
  const delay = h("strong", {}, time ?? `about ${counted(records, "record")}`);
  const slowest = [" for the slowest observable, ", named(observable), after];
  const inRecords = time && ` (${counted(records, "record")})`;
  return ["Expected delay: ", delay, inRecords, slowest, ". A shorter fault will mostly be missed."];
}

function refusal(problem) {
  if (!(problem instanceof Problem)) throw problem;
  const { status, field, reason } = problem;
  if (field === "healthy_value") return { words: "No alarm could come: around these values, the learned range holds every state." };
  if (status === 422 && field !== "violation") return { words: INCOMPLETE };
  return { words: prose(sentence(`no expected delay: ${reason}`)), passing: status !== 422 };
}
