// Where to draw each qubit, from its coordinates or else the couplings. No two are less than one unit apart.

import { placeByDistances } from "./graph_layout.js";

const LONGEST_ROW = 16;
const LARGEST_CIRCLE = 32;
/** No planar graph has this many couplings a qubit. */
const DENSE = 3;
/** Placing by distances takes time and memory as the square of the qubits. */
const MOST_BY_DISTANCES = 1024;

/**
 * `places` has an [x, y] from [0, 0] on for each of `count` qubits. `pairs` are [a, b] with a < b.
 * If it is `dense` their lines cross, and if it is `crowded` they would hide each other.
 */
export function chipLayout(count, pairs) {
  const dense = pairs.length > DENSE * count || (count > 3 && 2 * pairs.length === count * (count - 1));
  const jumps = pairs.filter(([a, b]) => b !== a + 1).length;
  let crowded = dense && count > LARGEST_CIRCLE;
  let places;
  if (crowded || !jumps || (jumps === 1 && count > LARGEST_CIRCLE)) places = folded(count, pairs);
  else if (dense) places = circle(count);
  else places = inRows(count, pairs);
  if (!places && count > MOST_BY_DISTANCES) [places, crowded] = [folded(count, []), true];
  places ??= placeByDistances(count, pairs);

  const extent = (axis) => {
    const all = places.map((place) => place[axis]);
    return [Math.min(...all), Math.max(...all) - Math.min(...all)];
  };
  const [[left, width], [top, height]] = [extent(0), extent(1)];
  places = places.map(([x, y]) => [x - left, y - top]);
  if (height <= 1.5 * width) return { places, width, height, dense, crowded };
  return { places: places.map(([x, y]) => [y, x]), width: height, height: width, dense, crowded };
}

/** As `chipLayout`, for qubits that have coordinates. Null if they lack some, or share them. */
export function atCoordinates(coordinates) {
  if (!coordinates.every(({ length }) => length)) return null;
  const points = coordinates.map(([x, y = 0]) => [x, y]);
  let gap = Infinity;
  points.forEach(([x, y], at) => points.slice(0, at).forEach(([u, v]) => (gap = Math.min(gap, Math.hypot(x - u, y - v)))));
  const [xs, ys] = [0, 1].map((axis) => points.map((point) => point[axis] / gap));
  const [left, top] = [Math.min(...xs), Math.min(...ys)];
  const [width, height] = [Math.max(...xs) - left, Math.max(...ys) - top];
  return gap > 0 ? { places: xs.map((x, at) => [x - left, ys[at] - top]), width, height } : null;
}

/** Reading order, with every other row reversed if the qubits form a line. */
function folded(count, pairs) {
  const columns = Math.min(count, Math.max(LONGEST_ROW, Math.ceil(Math.sqrt(count))));
  const isLine = pairs.length > 0 && pairs.length <= count;
  return Array.from({ length: count }, (_, qubit) => {
    const [row, column] = [Math.floor(qubit / columns), qubit % columns];
    return [isLine && row % 2 ? columns - 1 - column : column, row];
  });
}

function circle(count) {
  const radius = Math.max(3.5, 0.6 / Math.sin(Math.PI / count));
  return Array.from({ length: count }, (_, qubit) => {
    const angle = (2 * Math.PI * qubit) / count;
    return [radius * Math.sin(angle), -radius * Math.cos(angle)];
  });
}

/**
 * The maker's own picture of a heavy-hex or square chip that is numbered row by row: q and q + 1
 * are side by side if coupled, and any other coupling goes straight down. Null if it is not one.
 */
function inRows(count, pairs) {
  const neighbours = Array.from({ length: count }, () => []);
  for (const [a, b] of pairs) {
    const [x, y] = b === a + 1 ? [1, 0] : [0, 1];
    neighbours[a].push([b, x, y]);
    neighbours[b].push([a, -x, -y]);
  }
  const places = new Array(count).fill(null);
  const reached = [pairs[0][0]];
  places[reached[0]] = [0, 0];
  for (const qubit of reached) {
    for (const [other, right, down] of neighbours[qubit]) {
      const [x, y] = [places[qubit][0] + right, places[qubit][1] + down];
      if (!places[other]) reached.push(other);
      places[other] ??= [x, y];
      if (places[other][0] !== x || places[other][1] !== y) return null;
    }
  }
  if (new Set(reached.map((qubit) => String(places[qubit]))).size < reached.length) return null;
  if (pairs.some(([a]) => !places[a])) return null;

  // Qubits with no coupling go underneath.
  const [xs, ys] = [0, 1].map((axis) => reached.map((qubit) => places[qubit][axis]));
  const [left, bottom] = [Math.min(...xs), Math.max(...ys)];
  const columns = Math.max(Math.max(...xs) - left + 1, 8);
  let spare = 0;
  return places.map(
    (place) => place ?? [left + (spare % columns), bottom + 1.5 + Math.floor(spare++ / columns)],
  );
}
