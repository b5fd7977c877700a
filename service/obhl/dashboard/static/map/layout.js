// Where each qubit goes, in units of about one bond. Qubits are positions here, not labels.

import { clamp, extent, unique } from "../core/lists.js";
import { relaxed } from "./stress.js";

const MOST_ON_A_CIRCLE = 24;
const LEAST_IN_A_MATRIX = 5;

/**
 * `aspect` is the width over the height to fill. A `lattice` may be stretched along its axes. In a
 * `matrix` the qubits are the diagonal, as the bonds of a dense graph would hide each other.
 */
export function layout({ labels, edges, definition }, aspect) {
  const size = labels.length;
  const position = new Map(labels.map((label, i) => [label, i]));
  const links = edges.map((edge) => edge.map((label) => position.get(label)));
  const near = labels.map(() => []);
  for (const [a, b] of links) {
    near[a].push(b);
    near[b].push(a);
  }
  const listed = labels.map((_, i) => i);
  const graph = definition.hamiltonian.family?.graph;
  const lattice = (points) => points && { points, lattice: true };

  if (graph?.grid) return lattice(listed.map((i) => inRows(i, graph.grid[1])));
  if (graph === "chain") return lattice(winding(listed, aspect));
  const dense = links.length > Math.min(4 * size, 0.375 * size * (size - 1));
  if (dense && size >= LEAST_IN_A_MATRIX) return { points: listed.map((i) => [i, i]), matrix: true };
  if (dense && size > 2) return { points: circle(listed) };
  const order = graph === "ring" ? listed : near.every(({ length }) => length <= 2) && walk(near);
  if (!order) return lattice(turnedToFit(stackedRows(near, links), aspect)) ?? { points: relaxed(near) };
  if (size < 3 || !near[order[0]].includes(order.at(-1))) return lattice(winding(order, aspect));
  return size <= MOST_ON_A_CIRCLE ? { points: circle(order) } : lattice(winding(order, aspect));
}

const inRows = (i, columns) => [i % columns, Math.floor(i / columns)];

/** A chain, folded back and forth. */
function winding(order, aspect) {
  const rows = order.length <= 10 ? 1 : Math.round(Math.sqrt(order.length / aspect)) || 1;
  const columns = Math.ceil(order.length / rows);
  const points = [];
  order.forEach((qubit, i) => {
    const [x, y] = inRows(i, columns);
    points[qubit] = [y % 2 ? columns - 1 - x : x, y];
  });
  return points;
}

function circle(order) {
  const step = (2 * Math.PI) / order.length;
  const points = [];
  order.forEach((qubit, i) => {
    const angle = (i - 0.5) * step;
    points[qubit] = [Math.sin(angle) / step, -Math.cos(angle) / step];
  });
  return points;
}

/** The qubits of chains and rings, one after the other, each chain from one of its ends. */
function walk(near) {
  const seen = new Set();
  const qubits = [...near.keys()];
  for (let qubit of [...qubits.filter((q) => near[q].length < 2), ...qubits]) {
    while (qubit !== undefined && !seen.has(qubit)) {
      seen.add(qubit);
      qubit = near[qubit].find((next) => !seen.has(next));
    }
  }
  return [...seen];
}

/**
 * Chips number their qubits row by row: a bond to the next number runs across, and any other runs
 * down. That draws square and heavy-hex lattices as their makers do. Null if it does not work out.
 */
function stackedRows(near, links) {
  const step = (from, to) => (Math.abs(to - from) === 1 ? [to - from, 0] : [0, to > from ? 1 : -1]);
  const points = near.map(() => null);
  points[0] = [0, 0];
  const reached = [0];
  for (const from of reached) {
    for (const to of near[from].filter((qubit) => !points[qubit])) {
      points[to] = step(from, to).map((move, axis) => points[from][axis] + move);
      reached.push(to);
    }
  }
  if (reached.length < near.length || unique(points.map(String)).length < near.length) return null;
  const fits = ([a, b]) => step(a, b).every((move, i) => points[a][i] + move === points[b][i]);
  return links.every(fits) ? points : null;
}

/** A lattice far taller than wide is laid on its side, unless the box is upright too. */
function turnedToFit(points, aspect) {
  if (!points) return null;
  const [across, down] = [0, 1].map((axis) => unique(points.map((point) => point[axis])).length);
  return aspect > 1 && down > 1.5 * across ? points.map(([x, y]) => [y, x]) : points;
}

/** The layout in pixels, centred in the box, and the least distance between qubits. */
export function fitted({ points, lattice }, box, widestStep) {
  const spans = [0, 1].map((axis) => extent(points.map((point) => point[axis])));
  const most = spans.map(([low, high], axis) => box[axis] / (high - low + 1.1));
  const step = Math.min(...most, widestStep);
  const scales = most.map((room) => (lattice ? Math.min(room, 2 * step, widestStep) : step));
  const place = (value, axis) =>
    box[axis] / 2 + (value - (spans[axis][0] + spans[axis][1]) / 2) * scales[axis];
  const crowding = lattice ? 1 : clamp(leastDistance(points), 0.5, 1);
  return { centres: points.map((point) => point.map(place)), step: step * crowding };
}

function leastDistance(points) {
  const fromEarlier = ([x, y], i) => points.slice(0, i).map(([u, v]) => Math.hypot(x - u, y - v));
  return extent(points.map((point, i) => extent(fromEarlier(point, i))[0]))[0];
}
