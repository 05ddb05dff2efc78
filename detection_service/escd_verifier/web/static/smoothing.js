// An observable's running estimate. One trace point may hold few rounds of a very noisy estimator.

const LEAST_WINDOWS = 8;
/** The standard error to aim for, as a share of the distances that matter on the plot. */
const NOISE_SHARE = 1 / 10;
/** A squared difference of more than so many variances is no noise. */
const JUMP = 12;

/**
 * For each point, the mean over it and those before it, back to `window` rounds, a gap, or a point
 * so long that it would hide the later ones. The window is short beside the `shown` rounds. Points
 * are weighted by their rounds, and only the result is kept within the spectrum. `over` gives the
 * mean of the points that pass a test.
 */
export function runningEstimate(all, { name, min, max, tolerance, lowest, highest }, shown = Infinity) {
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
  const window = Math.min(wanted, Math.min(total, shown) / LEAST_WINDOWS);

  const estimate = (first, last) => {
    let [sum, rounds] = [0, 0];
    for (let at = first; at <= last; at++) {
      sum += points[at].rounds * means[at];
      rounds += points[at].rounds;
    }
    const mean = Math.min(Math.max(sum / rounds, lowest ?? -Infinity), highest ?? Infinity);
    const [{ start }, { record, afterGap }] = [points[first], points[last]];
    return { start, record, afterGap, rounds, mean, error: Math.sqrt(variance / rounds), alone: first === last };
  };
  const values = points.map((point, last) => {
    let [first, rounds] = [last, point.rounds];
    while (first > 0 && !points[first].afterGap && rounds < window && points[first - 1].rounds < 2 * window) {
      rounds += points[--first].rounds;
    }
    return estimate(first, last);
  });
  const over = (test) => points.some(test) && estimate(points.findIndex(test), points.findLastIndex(test));
  return { values, window, over };
}

/**
 * The variance of one round, from the differences of neighbouring points. A jump between two long
 * points would swamp the rest, so those that are far beyond the noise are left out.
 */
function roundVariance(points, means) {
  let squares = points
    .slice(1)
    .map((point, at) => (means[at + 1] - means[at]) ** 2 / (1 / point.rounds + 1 / points[at].rounds));
  for (;;) {
    const variance = squares.reduce((sum, each) => sum + each, 0) / Math.max(1, squares.length);
    const rest = squares.filter((each) => each <= JUMP * variance);
    if (rest.length === squares.length || !rest.some(Boolean)) return variance;
    squares = rest;
  }
}
