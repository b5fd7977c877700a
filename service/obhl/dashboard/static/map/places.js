// The qubits and bonds of the map: where they lie, and which terms they hold.

import { clamp, largest } from "../core/lists.js";
import { nameOf } from "../core/names.js";
import { placeOf } from "../core/parameters.js";
import { fitted, layout } from "./layout.js";

const DIRECTIONS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** Sizes are in pixels, and `em` is that of the page's type. */
export function geometry(experiment, width, height, em) {
  const arranged = layout(experiment, width / height);
  const { centres, step } = fitted(arranged, [width, height], 9 * em);
  const at = new Map(experiment.labels.map((label, i) => [label, centres[i]]));
  const { matrix } = arranged;
  const least = Math.min(0.8 * em, 0.41 * step);
  const radius = clamp((matrix ? 0.44 : 0.27) * step, least, 1.9 * em);
  const qubits = experiment.labels.map((label) => ({
    id: placeOf([label]),
    name: nameOf(experiment, label),
    qubits: [label],
    centre: at.get(label),
  }));
  const bonds = experiment.edges.map((edge) => ({
    id: placeOf(edge),
    qubits: edge,
    ...(matrix ? cells : course)(at.get(edge[0]), at.get(edge[1]), centres, radius),
  }));
  return { qubits, bonds, radius, step, matrix };
}

/** A bond's two entries in a matrix. It is found at the one above the diagonal. */
function cells(one, other) {
  const [[left, top], [right, bottom]] = one[0] < other[0] ? [one, other] : [other, one];
  return { path: `M${right},${top}h0M${left},${bottom}h0`, centre: [right, top] };
}

/** A straight line, or an arc where that would pass through another qubit. */
function course(from, to, centres, radius) {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]];
  const length = Math.hypot(dx, dy) || 1;
  const blocks = ([x, y]) => {
    const along = ((x - from[0]) * dx + (y - from[1]) * dy) / length;
    const across = ((x - from[0]) * dy - (y - from[1]) * dx) / length;
    return along > radius && along < length - radius && Math.abs(across) < radius / 2;
  };
  const bow = length > 4 * radius && centres.some(blocks) ? (1.7 * radius) / length : 0;
  const bent = (by) => [from[0] + dx / 2 + by * dy, from[1] + dy / 2 - by * dx];
  return { path: `M${from} Q${bent(2 * bow)} ${to}`, centre: bent(bow) };
}

/** A one-qubit term belongs to its qubit, and any other to each bond within it. */
export function termsByPlace(terms) {
  const held = new Map();
  for (const term of terms) {
    const { qubits } = term;
    const pairs = qubits.flatMap((a, i) => qubits.slice(i + 1).map((b) => [a, b]));
    for (const id of (pairs.length ? pairs : [qubits]).map(placeOf)) {
      if (!held.has(id)) held.set(id, []);
      held.get(id).push(term);
    }
  }
  return held;
}

/** Where the key leads from the place `id`; undefined if it is no arrow. */
export function placeTowards(key, id, { qubits, bonds }) {
  if (!DIRECTIONS[key]) return undefined;
  const places = [...qubits, ...bonds];
  const here = places.find((place) => place.id === id);
  if (!here) return qubits[0].id;
  const [ux, uy] = DIRECTIONS[key];
  const offsets = places.map(({ id, centre }) => {
    const [dx, dy] = [centre[0] - here.centre[0], centre[1] - here.centre[1]];
    return { id, ahead: dx * ux + dy * uy, aside: Math.abs(dx * uy - dy * ux) };
  });
  const ahead = offsets.filter((offset) => offset.ahead > 1);
  return largest(ahead, (offset) => -(offset.ahead + 3 * offset.aside))?.id ?? id;
}
