// The two ways of colouring the chip. Each gives a part's `level` and `words`, a `legend` and a
// `caption`. A level is null if nothing is known.

import { short, valueOf } from "./format.js";
import { badness, QUANTITIES, quantitiesOf, reading } from "./quantities.js";
import { shiftOf, worstFirst } from "./qubit_groups.js";

const LEVELS = ["steady", "near its limit", "out of range", "twice as far"];
/** The shifts between the levels. Below the first is the noise of a healthy pair. */
const STEPS = [0.75, 1, 2];
/** How many times worse than the median part, between the levels "best" and 0 to 3. */
const RATIOS = [0.7, 1.4, 2, 3];

/** By how far the recent values of a part's observables have moved. */
export const byShift = {
  /** An alarm is better evidence than the recent mean, which lags. */
  level({ group, blamed }) {
    if (blamed || group?.isIndirect) return blamed ? 3 : "other";
    if (!group || (group.shift === null && !group.firing.length)) return null;
    const level = STEPS.filter((step) => group.shift > step).length;
    return group.firing.length ? Math.max(level, 2) : level;
  },
  words(part) {
    if (!part.group) return "not watched";
    if (part.group.isIndirect) return "seen through its stabilizers";
    if (this.level(part) === null) return "no range or no value yet";
    const [worst] = part.group.observables.toSorted(worstFirst);
    const isAlone = !part.group.firing.length && !part.firingWith;
    const value = shiftOf(worst) !== null && `${worst.name} is near ${valueOf(worst, worst.value)}`;
    return [isAlone && LEVELS[this.level(part)], value].filter(Boolean).join("; ");
  },
  legend: LEVELS.map((text, level) => [level, text]),
  unknown: "not watched",
  caption: "Colours are recent means, and so lag and flicker.",
};

/** By one quantity of a probed chip, against the median part. `parts` may be missing. */
export function byQuantity(quantity, parts) {
  const { name, scale, unit, longer, signed } = QUANTITIES[quantity];
  const all = [...(parts?.values() ?? [])].map((values) => values[quantity]).filter(Boolean);
  const middle = (of) => all.map(of).sort((a, b) => a - b)[all.length >> 1];
  // Where the ideal is 0, the median part's value may be mere noise.
  const noise = signed ? 3 * middle(({ stderr }) => stderr ?? 0) : 0;
  const typical = Math.max(middle((each) => badness(quantity, each)), noise);
  const isScaled = typical > 0 && typical < Infinity;
  const edges = RATIOS.map((ratio) => Number((scale * (ratio * typical) ** (longer ? -1 : 1)).toPrecision(2)));
  const levels = ["best", 0, 1, 2, 3];
  const [first, last] = longer ? ["over", "under"] : ["under", "over"];
  const between = (at) => edges.slice(at - 1, at + 1).sort((a, b) => a - b).map((each) => short(each));
  const range = (at) =>
    at === 0 ? `${first} ${short(edges[0])}` : at === 4 ? `${last} ${short(edges[3])}` : between(at).join("–");
  const applies = ({ qubits }) => quantitiesOf(qubits).includes(quantity);
  return {
    level(part) {
      if (!applies(part)) return "other";
      const measured = parts?.get(part.key)?.[quantity];
      if (!measured || !isScaled) return null;
      const value = scale * badness(quantity, measured) ** (longer ? -1 : 1);
      return levels[edges.filter((edge) => (longer ? value < edge : value > edge)).length];
    },
    words: (part) => (applies(part) ? `${name} ${reading(quantity, parts?.get(part.key)?.[quantity])}` : ""),
    legend: isScaled ? levels.map((level, at) => [level, range(at) + unit]) : [],
    unknown: "no value",
    caption: `Colours are estimates${signed ? " of its size, whatever its sign" : ""}, scaled to the median part.`,
  };
}
