// The drawing of the chip: each qubit and pair in its place and colour.

import { byShift } from "./chip_colours.js";
import { atCoordinates, chipLayout } from "./chip_layout.js";
import { byId, h, patch, svg } from "./dom.js";
import { uncapitalised, whole } from "./format.js";
import { namedParts } from "./probes.js";
import { deviceNumber, firingTogether, groupTitle, keyOf } from "./qubit_groups.js";
import { render } from "./state.js";

/** The drawing's units for one of the layout's. */
const UNIT = 40;
/** Pixels for one of the layout's units. Below `legible`, a qubit's number does not fit it. */
const CELL = { marked: 20, legible: 27, zoomed: 46, largest: 64 };
const LEAST_GROUPS = 3;
/** While no more than this many are firing, they are drawn large. */
const MOST_LARGE = 12;
/** A larger chip has only its worst parts drawn, and no more than this many, or the page stalls. */
const MOST_DRAWN = 1024;
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

const box = byId("chip-drawing");
const zoom = byId("zoom");
let laidOut = { of: null };
let drawnFrom = [];
/** What was last drawn, for the arrow keys. */
let parts = [];
/** The one part that the Tab key stops at. */
let tabStop = null;
let zoomed = false;

const isDrawable = ({ qubits }) => qubits.length === 1 || qubits.length === 2;

export const hasChip = (stream, groups) =>
  Boolean(stream) && [...groups.values()].filter(isDrawable).length >= (stream.probes ? 1 : LEAST_GROUPS);

/**
 * `colours` are from chip_colours.js, and `link` gives a key's address. `recent` are the keys that
 * had an incident of late, and `blamed` those that a code's open incidents name. It is drawn again
 * only if `groups`, the size or the `version` differ.
 */
export function drawChip(stream, groups, { chosenKey, colours, link, recent, blamed, version }) {
  const watched = [...groups.values()].map((group) => group.qubits).filter((q) => q.length === 2);
  const layout = layoutFor(stream, stream.couplings.length ? stream.couplings : watched);
  // A large chip's values are read seldom, and drawing them again would keep the page busy.
  const inputs = [groups, layout, chosenKey, zoomed, box.clientWidth, ...version];
  if (inputs.every((each, at) => each === drawnFrom[at])) return;
  drawnFrom = inputs;
  const huge = stream.qubits > MOST_DRAWN;
  const together = firingTogether(groups);
  const notable = (part) => byShift.level(part) >= 2 || part.key === chosenKey || blamed.includes(part.key);
  const shown = huge
    ? worstParts(groups, notable, chosenKey)
    : allParts(stream, watched, groups).filter(
        (part) => part.qubits.length === 1 || !layout.crowded || notable(part),
      );
  parts = shown
    .map((part) => ({
      ...part,
      ...geometry(part.qubits.map((qubit) => layout.places[qubit])),
      firingWith: part.qubits.length === 1 && !isFiring(part) && together.get(part.qubits[0]),
      blamed: blamed.includes(part.key),
      untested: stream.untested?.has(part.key),
      recent: recent.includes(part.key) && !isFiring(part),
    }))
    // What is drawn later lies on top.
    .sort((a, b) => b.qubits.length - a.qubits.length || isFiring(a) - isFiring(b));
  const linked = parts.filter((part) => part.group);
  const stop = [tabStop, chosenKey].find((key) => linked.some((part) => part.key === key));
  const first = stop ?? linked.find((part) => part.qubits.length === 1)?.key ?? linked[0]?.key;

  const [columns, rows] = [layout.width + 1.2, layout.height + 1.2];
  const fitted = Math.min(box.clientWidth / columns, CELL.largest);
  const cramped = fitted < CELL.legible;
  const cell = cramped && zoomed ? CELL.zoomed : fitted;
  const standsOut = (part) => (stream.code ? part.blamed : isFiring(part));
  const fewFire = parts.filter(standsOut).length <= MOST_LARGE;
  const drawn = (part) => {
    const { key, qubits, group } = part;
    const large = standsOut(part) && fewFire && !part.long && !layout.dense;
    const grown = qubits.length === 1 && (part.blamed || (cell < CELL.legible && (large || key === chosenKey)));
    const classes = [
      qubits.length === 1 ? "qubit" : "pair",
      part.untested ? "untested" : `level-${colours.level(part) ?? "none"}`,
      isFiring(part) && "firing",
      part.firingWith && "involved",
      part.recent && "recent",
      (large || grown) && "large",
      (part.long || layout.dense) && "thin",
    ];
    const attributes = { class: classes.filter(Boolean).join(" "), "data-key": key };
    const anchor = group && {
      href: link(key),
      tabindex: key === first ? 0 : -1,
      "aria-current": key === chosenKey,
    };
    const words = [groupTitle(qubits, stream), condition(part, colours, stream)];
    const title = svg("title", {}, words.filter(Boolean).join(": "));
    const scale = grown ? Math.max(1.55, huge ? CELL.marked / cell : 0) : 1;
    const shapes = qubits.length === 1 ? qubitShapes(part, stream, scale) : pairShapes(part);
    return svg(group ? "a" : "g", { ...attributes, ...anchor }, title, shapes);
  };
  const ground = { x: -0.6 * UNIT, y: -0.6 * UNIT, width: columns * UNIT, height: rows * UNIT };
  const picture = svg(
    "svg",
    {
      class: cell < CELL.legible ? "chip small" : "chip",
      viewBox: Object.values(ground).join(" "),
      width: Math.floor(cell * columns),
      height: Math.floor(cell * rows),
      role: "group",
      "aria-label": "The chip. Arrow keys move, and Enter shows the history.",
    },
    huge && svg("rect", { class: "ground level-0", ...ground }),
    parts.map(drawn),
  );
  zoom.hidden = !cramped;
  const renumbered = !namedParts(stream) && stream.physical_qubits.some((number, qubit) => number !== qubit);
  patch(
    box,
    h("div", { class: "chip-scroll" }, picture),
    legend(colours),
    h(
      "p",
      { class: "caption" },
      `Choose a qubit or ${stream.code ? "gate" : stream.probes ? "coupler" : "pair"} for its history. ${colours.caption}`,
      stream.code && " Each ancilla shows its stabilizer. A part that an incident blames is drawn large.",
      renumbered && " These are the device's qubit numbers; observables use the stream's.",
      huge && ` Only what is out of range is drawn, up to the worst ${whole(MOST_DRAWN)}.`,
      !huge && layout.crowded && " Only pairs that are out of range are drawn.",
    ),
  );
}

function allParts(stream, watched, groups) {
  const pairs = new Map([...stream.couplings, ...watched].map((pair) => [keyOf(pair, stream), pair]));
  const singles = Array.from({ length: stream.qubits }, (_, qubit) => [keyOf([qubit], stream), [qubit]]);
  return [...pairs, ...singles].map(([key, qubits]) => ({ key, qubits, group: groups.get(key) }));
}

function worstParts(groups, notable, chosenKey) {
  const rank = (part) => 2 * (part.key === chosenKey) + isFiring(part);
  return [...groups.values()]
    .map((group) => ({ key: group.key, qubits: group.qubits, group }))
    .filter((part) => isDrawable(part) && notable(part))
    .sort((a, b) => rank(b) - rank(a) || b.group.shift - a.group.shift)
    .slice(0, MOST_DRAWN);
}

/** It is laid out in the order of the device's numbers, which follow its rows. */
function layoutFor(stream, pairs) {
  const of = JSON.stringify([stream.qubits, stream.physical_qubits, pairs, stream.code?.coordinates]);
  if (laidOut.of === of) return laidOut;
  // Circuits side by side can share the device's qubits, and must not be drawn on one another.
  const numbers = Array.from({ length: stream.qubits }, (_, qubit) =>
    stream.circuits.length ? qubit : deviceNumber(qubit, stream),
  );
  const order = new Map(numbers.toSorted((a, b) => a - b).map((number, rank) => [number, rank]));
  const ranks = numbers.map((number) => order.get(number));
  const ranked = pairs.map((pair) => pair.map((qubit) => ranks[qubit]).sort((a, b) => a - b));
  const given = stream.code && atCoordinates([...order.keys()].map((n) => stream.code.coordinates[stream.places.get(n)]));
  const layout = given ?? chipLayout(stream.qubits, ranked);
  const places = ranks.map((rank) => layout.places[rank].map((each) => Math.round(each * UNIT)));
  return (laidOut = { ...layout, places, of });
}

const isFiring = ({ group, blamed }) => blamed || group?.firing.length > 0;

function condition(part, colours, stream) {
  if (part.untested) return "marked as failed, and not tested";
  return [
    part.blamed && "blamed by an open incident",
    part.group?.firing.length > 0 && "firing",
    part.firingWith && `firing as part of ${uncapitalised(groupTitle(part.firingWith.qubits, stream))}`,
    colours.words(part),
    part.recent && "had an incident in the last 24 hours",
  ].filter(Boolean).join("; ");
}

/** A pair that is far apart along a row or column bends, to miss the qubits between. */
function geometry([[x, y], [u, v] = [x, y]]) {
  const long = Math.hypot(u - x, v - y) > 1.9 * UNIT;
  const bend = long && (x === u || y === v) ? UNIT / 2 : 0;
  const centre = [(x + u) / 2 - (x === u) * bend, (y + v) / 2 - (y === v) * bend];
  const control = [2 * centre[0] - (x + u) / 2, 2 * centre[1] - (y + v) / 2];
  return { centre, long, path: `M${x} ${y}Q${control.join(" ")} ${u} ${v}` };
}

const cross = (half) =>
  svg("path", { class: "cross", d: `M${-half} ${-half}L${half} ${half}M${half} ${-half}L${-half} ${half}` });

function qubitShapes(part, stream, scale) {
  const square = (kind, half) => {
    const [corner, side] = [isFiring(part) ? 4 : half, 2 * half];
    return svg("rect", { class: kind, x: -half, y: -half, width: side, height: side, rx: corner });
  };
  return svg(
    "g",
    { transform: `translate(${part.centre.join(" ")}) scale(${scale})` },
    square("halo", 17),
    square("body", 12.5),
    part.untested && cross(9),
    svg("text", { y: 4 }, String(deviceNumber(part.qubits[0], stream))),
  );
}

const pairShapes = ({ path, untested, centre: [cx, cy] }) => [
  // A straight line's own box has no area, so nothing could point at it or scroll to it.
  svg("circle", { cx, cy, r: 8, fill: "transparent" }),
  ["halo", "outline", "body"].map((kind) => svg("path", { class: kind, d: path })),
  untested && svg("g", { transform: `translate(${cx} ${cy})` }, cross(3.5)),
];

function legend(colours) {
  const entry = (classes, text) => h("li", {}, h("span", { class: `swatch ${classes}` }), text);
  return h(
    "ul",
    { class: "legend caption" },
    colours.legend.map(([level, text]) => entry(`level-${level}`, text)),
    entry("firing", "firing"),
    parts.some((part) => part.firingWith) && entry("involved", "firing with others"),
    parts.some((part) => part.recent) && entry("recent", "incident in the last 24 hours"),
    parts.some((part) => !part.untested && colours.level(part) === null) && entry("level-none", colours.unknown),
    parts.some((part) => part.untested) && entry("untested", "not tested"),
  );
}

/** Scrolls as little as it can up or down, and across to the middle. */
export function showChosenPart() {
  box.querySelector('[aria-current="true"]')?.scrollIntoView({ block: "nearest", inline: "center" });
}

zoom.onclick = () => {
  zoom.ariaPressed = zoomed = !zoomed;
  render();
  showChosenPart();
};

box.addEventListener("keydown", (event) => {
  const from = parts.find((part) => part.key === event.target.dataset.key);
  if (!from || !Object.hasOwn(ARROWS, event.key) || event.altKey) return;
  event.preventDefault();
  const [right, down] = ARROWS[event.key];
  const cost = ({ centre: [x, y] }) => {
    const [dx, dy] = [x - from.centre[0], y - from.centre[1]];
    const ahead = dx * right + dy * down;
    return ahead > 0 ? ahead + 2 * Math.abs(dx * down + dy * right) : Infinity;
  };
  const reachable = parts.filter((part) => part.group && cost(part) < Infinity);
  const [next] = reachable.sort((a, b) => cost(a) - cost(b));
  if (!next) return;
  tabStop = next.key;
  const target = box.querySelector(`a[data-key="${next.key}"]`);
  [event.target.tabIndex, target.tabIndex] = [-1, 0];
  target.focus();
});
