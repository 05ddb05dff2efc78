// Places for any coupling graph, whose distances in the plane follow those along its couplings.

const STEPS = 60;

/** Classical scaling for a start, then stress majorization. It draws no random numbers. */
export function placeByDistances(count, pairs) {
  const distances = hops(count, pairs);
  const [xs, ys] = principalAxes(distances);
  for (let step = 0; step < STEPS; step++) {
    distances.forEach((row, a) => {
      let [x, y, total] = [0, 0, 0];
      for (let b = 0; b < count; b++) {
        if (b === a) continue;
        const dx = xs[a] - xs[b];
        const dy = ys[a] - ys[b];
        const stretch = row[b] / (Math.sqrt(dx * dx + dy * dy) || 1);
        const weight = 1 / (row[b] * row[b]);
        x += weight * (xs[b] + stretch * dx);
        y += weight * (ys[b] + stretch * dy);
        total += weight;
      }
      [xs[a], ys[a]] = [x / total, y / total];
    });
  }
  return spaced(upright(xs.map((x, at) => [x, ys[at]]), pairs));
}

/** Couplings on the shortest path between each two. A separate part follows the qubit before it. */
function hops(count, pairs) {
  const neighbours = Array.from({ length: count }, () => []);
  const join = ([a, b]) => {
    neighbours[a].push(b);
    neighbours[b].push(a);
  };
  const from = (source) => {
    const [row, reached] = [new Array(count).fill(-1), [source]];
    row[source] = 0;
    for (const qubit of reached) {
      for (const other of neighbours[qubit].filter((each) => row[each] < 0)) {
        row[other] = row[qubit] + 1;
        reached.push(other);
      }
    }
    return row;
  };
  pairs.forEach(join);
  for (let apart; (apart = from(0).indexOf(-1)) > 0; ) join([apart - 1, apart]);
  return neighbours.map((_, source) => from(source));
}

/** The two leading eigenvectors of the centred squared distances, by power iteration. */
function principalAxes(distances) {
  const dot = (u, v) => u.reduce((sum, each, at) => sum + each * v[at], 0);
  const unit = (vector) => {
    const length = Math.sqrt(dot(vector, vector)) || 1;
    return vector.map((each) => each / length);
  };
  const squares = distances.map((row) => row.map((each) => (-each * each) / 2));
  const found = [unit(distances.map(() => 1))];
  return [1, 2].map((seed) => {
    const start = distances.map((_, at) => Math.sin(seed * (at + 1) ** 2));
    const without = (vector, other) => {
      const overlap = dot(vector, other);
      return vector.map((each, at) => each - overlap * other[at]);
    };
    const times = (vector) => squares.map((row) => dot(row, vector));
    let vector = found.reduce(without, start);
    for (let step = 0; step < STEPS / 2; step++) vector = unit(found.reduce(without, times(vector)));
    found.push(vector);
    const scale = Math.sqrt(Math.abs(dot(vector, times(vector))));
    // The small shift parts qubits that have the same neighbours.
    return vector.map((each, at) => scale * each + 0.01 * start[at]);
  });
}

/** Turned so that the couplings of a square lattice run along the axes. */
function upright(places, pairs) {
  const angles = pairs.map(([a, b]) =>
    Math.atan2(places[b][1] - places[a][1], places[b][0] - places[a][0]),
  );
  const mean = (part) => angles.reduce((sum, angle) => sum + part(4 * angle), 0) / angles.length;
  const [sine, cosine] = [mean(Math.sin), mean(Math.cos)];
  const turn = Math.hypot(sine, cosine) > 0.5 ? Math.atan2(sine, cosine) / 4 : 0;
  const [c, s] = [Math.cos(turn), Math.sin(turn)];
  return places.map(([x, y]) => [c * x + s * y, c * y - s * x]);
}

/** Scaled so that the closest two are a unit apart, or, if some overlap, moved to free cells. */
function spaced(places) {
  let closest = Infinity;
  places.forEach(([x, y], a) => {
    for (const [u, v] of places.slice(0, a)) closest = Math.min(closest, Math.hypot(x - u, y - v));
  });
  if (closest > 0.6) return places.map(([x, y]) => [x / closest, y / closest]);
  const taken = new Set();
  return places.map(([x, y]) => {
    for (let step = 0; ; step++) {
      const reach = Math.sqrt(step) / 4;
      const cell = [x + reach * Math.cos(step), y + reach * Math.sin(step)].map((each) =>
        Math.round(1.4 * each),
      );
      if (taken.has(String(cell))) continue;
      taken.add(String(cell));
      return cell;
    }
  });
}
