// The stretches that were not watched, in words.

import { counted, duration, moment } from "./format.js";
import { GAPS } from "./tables.js";

export const gapLength = ({ began_at: began, ended_at: ended }) =>
  began && ended && duration(Math.round((Date.parse(ended) - Date.parse(began)) / 1000));

export const whyNotWatched = ({ cause, start, stop }) =>
  GAPS[cause] + (stop > start ? ` (${counted(stop - start, "record")})` : "");

export function gapInWords(gap) {
  const times = [gap.began_at && ` from ${moment(gap.began_at)}`, gap.ended_at && ` to ${moment(gap.ended_at)}`];
  return `Not watched${times.filter(Boolean).join("")}: ${whyNotWatched(gap)}.`;
}
