// An observable's running estimate. One trace point may hold few rounds of a very noisy estimator.

const LEAST_WINDOWS = 8;
/** The standard error to aim for, as a share of the distances that matter on the plot. */
const NOISE_SHARE = 1 / 10;

/**
 * For each point, the mean over it and those before it, back to `window` rounds or a gap.
 * Points are weighted by their rounds, and only the result is kept within the spectrum.
 */
export function runningEstimate(all, { name, min, max, tolerance, lowest, highest }) {
  const points = all.filter((point) => Object.hasOwn(point.estimates, name));
  const means = points.map(({ estimates, unclipped }) =>
    Object.hasOwn(unclipped, name) ? unclipped[name] : estimates[name],
  );
  const total = points.reduce((sum, point) => sum + point.rounds, 0);
  const overall = points.reduce((sum, point, at) => sum + point.rounds * means[at], 0) / total;
  const bound = min ?? max ?? 0;
  const width = min !== null && max !== null ? max - min : 2 * (tolerance ?? 0);
  const scale = width || Math.max(Math.abs(overall - bound), Math.min(Math.abs(bound), 1) / 2);
  const variance = roundVariance(points, means);
  const wanted = variance / (NOISE_SHARE * (scale || 1)) ** 2;
  const window = Math.min(wanted, total / LEAST_WINDOWS);

  const values = points.map((point, at) => {
    let [sum, rounds, back] = [0, 0, at];
    do {
      sum += points[back].rounds * means[back];
      rounds += points[back].rounds;
    } while (!points[back--].afterGap && back >= 0 && rounds < window);
    const { record, afterGap } = point;
    const mean = Math.min(Math.max(sum / rounds, lowest ?? -Infinity), highest ?? Infinity);
    return { record, afterGap, rounds, mean, error: Math.sqrt(variance / rounds) };
  });
  return { values, window };
}

/**
 * The variance of one round, from the differences of neighbouring points. Drift and jumps can only
 * add to it, so the error that is drawn leans to the large side.
 */
function roundVariance(points, means) {
  let sum = 0;
  for (let at = 1; at < points.length; at++) {
    sum += (means[at] - means[at - 1]) ** 2 / (1 / points[at].rounds + 1 / points[at - 1].rounds);
  }
  return sum / Math.max(1, points.length - 1);
}
