// The stretches that were not watched, in words.

import { counted, moment, timeBetween } from "./format.js";
import { GAPS } from "./tables.js";

export const gapLength = ({ began_at: began, ended_at: ended }) =>
  began && ended && timeBetween(Date.parse(began), Date.parse(ended));

export const whyNotWatched = ({ cause, start, stop }) =>
  GAPS[cause] + (stop > start ? ` (${counted(stop - start, "record")})` : "");

export function gapInWords(gap) {
  const times = [gap.began_at && ` from ${moment(gap.began_at)}`, gap.ended_at && ` to ${moment(gap.ended_at)}`];
  return `Not watched${times.filter(Boolean).join("")}: ${whyNotWatched(gap)}.`;
}
