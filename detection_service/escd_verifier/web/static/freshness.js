// Whether what is shown is of the present, and if not, how old it is.

import { now } from "./api.js";
import { moment, timeBetween } from "./format.js";

/** What stopped being read more recently than this is still much as it was. */
const GRACE_MS = 10_000;

export const ago = (time) => `${timeBetween(new Date(time), now())} ago`;

export const withAge = (time) => `${moment(time)}, ${ago(time)}`;

export const isWatching = ({ status, health, reason }) =>
  status === "watching" && health !== "holding_off" && !reason;

/** `time` if the data that end then are old. They never are while `live`. */
export const staleSince = (time, live) => (time && !live && now() - Date.parse(time) > GRACE_MS ? time : null);
