// Sending the form's monitor, so that it undoes nobody else's work and survives a lost reply.

import { get, Problem, request, route } from "./api.js";
import { draft } from "./drafts.js";
import { unlessGone } from "./state.js";

/** Someone else has changed the monitor. `present` has it and its `spec`, unless they deleted it. */
export class Conflict extends Problem {
  constructor(present) {
    super(412, "someone else has changed it");
    this.present = present;
  }
}

/** Returns the monitor as it was saved. */
export async function send(monitor) {
  try {
    return await attempt(monitor);
  } catch (problem) {
    if (problem.status !== (draft.etag ? 412 : 409)) throw problem;
    const present = await stored(monitor.name).catch(unlessGone);
    // The tag also changes with a save whose reply was lost, and with a reset of some qubits.
    if (!draft.ownVersions.includes(JSON.stringify(present?.spec))) throw draft.etag ? new Conflict(present) : problem;
    draft.etag = present.monitor.etag;
    return attempt(monitor);
  }
}

async function attempt(monitor) {
  try {
    return await (draft.etag
      ? request("PUT", route("monitors", monitor.name), monitor, { "if-match": draft.etag })
      : request("POST", route("monitors"), monitor));
  } catch (problem) {
    if (problem.status > 0 && problem.status < 500) throw problem;
    draft.ownVersions.push(JSON.stringify(monitor));
    if (problem.status > 0) throw problem;
    throw new Problem(0, "The verifier did not answer, so this may or may not be saved. It is safe to try again.");
  }
}

/** The monitor first, so that its tag is never newer than the spec. */
async function stored(name) {
  return { monitor: await get(route("monitors", name)), spec: await get(route("monitors", name, "spec")) };
}
