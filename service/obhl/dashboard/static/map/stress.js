// Lays out any graph so that distances on the page follow distances along its bonds.

import { clamp, extent, largest, sum } from "../core/lists.js";

const PAIRS_TO_VISIT = 6e6;
const SWEEPS = 150;

/** `near[i]` lists the neighbours of i. The result is the same every time, and lies landscape. */
export function relaxed(near) {
  const distances = allDistances(near);
  const affordable = Math.ceil(PAIRS_TO_VISIT / near.length ** 2);
  // A start may end with a twist in it, so small graphs get several.
  const tries = Array.from({ length: clamp(Math.floor(affordable / SWEEPS), 1, 12) }, (_, n) => {
    const points = firstGuess(distances, n);
    for (let sweep = 0; sweep < Math.min(SWEEPS, affordable); sweep++) {
      points.forEach((_, i) => (points[i] = easedPlace(i, points, distances[i])));
    }
    return { points, stress: stress(points, distances) };
  });
  return flattest(largest(tries, (one) => -one.stress).points);
}

function stress(points, distances) {
  const strain = (i, j) =>
    Math.hypot(points[i][0] - points[j][0], points[i][1] - points[j][1]) / distances[i][j] - 1;
  return sum(points.map((_, i) => sum(points.slice(0, i).map((_, j) => strain(i, j) ** 2))));
}

/** Parts with no bond between them are set a little further apart than any joined qubits. */
function allDistances(near) {
  const rows = near.map((_, start) => {
    const row = new Float32Array(near.length).fill(-1);
    row[start] = 0;
    const reached = [start];
    for (const from of reached) {
      for (const to of near[from]) {
        if (row[to] >= 0) continue;
        row[to] = row[from] + 1;
        reached.push(to);
      }
    }
    return row;
  });
  const apart = extent(rows.map((row) => extent(row)[1]))[1] + 1;
  return rows.map((row) => row.map((distance) => (distance < 0 ? apart : distance)));
}

/** Coordinates from the distances to two pairs of far-flung qubits, nudged so that none coincide. */
function firstGuess(distances, attempt) {
  const qubits = [...distances.keys()];
  const farthest = (from) => largest(qubits, (q) => distances[from][q]);
  const west = farthest(0);
  const east = farthest(west);
  const north = largest(qubits, (q) => Math.min(distances[west][q], distances[east][q]));
  const south = farthest(north);
  const along = (a, b, q) =>
    (distances[a][q] ** 2 - distances[b][q] ** 2) / (2 * distances[a][b] || 1);
  const nudge = (q) => (attempt ? 2 : 0.2) * Math.cos((2.4 + 0.37 * attempt) * q);
  return qubits.map((q) => [
    along(west, east, q) + 0.2 * Math.sin(2.4 * q),
    along(north, south, q) + nudge(q),
  ]);
}

/** One step of stress majorisation, with weights 1 / distance squared. */
function easedPlace(i, points, distances) {
  let [x, y, total] = [0, 0, 0];
  for (let j = 0; j < points.length; j++) {
    if (j === i) continue;
    const dx = points[i][0] - points[j][0];
    const dy = points[i][1] - points[j][1];
    const weight = 1 / (distances[j] * distances[j]);
    const stretch = distances[j] / (Math.sqrt(dx * dx + dy * dy) || 1);
    x += weight * (points[j][0] + stretch * dx);
    y += weight * (points[j][1] + stretch * dy);
    total += weight;
  }
  return [x / total, y / total];
}

function flattest(points) {
  const turns = Array.from({ length: 180 }, (_, degrees) => {
    const [cos, sin] = [Math.cos, Math.sin].map((f) => f((degrees * Math.PI) / 180));
    return points.map(([x, y]) => [x * cos - y * sin, x * sin + y * cos]);
  });
  const flatness = (turned) => {
    const [low, high] = extent(turned.map(([, y]) => y));
    return low - high;
  };
  const flat = largest(turns, flatness);
  const startsRight = flat[0][0] > sum(flat.map(([x]) => x)) / flat.length;
  return startsRight ? flat.map(([x, y]) => [-x, y]) : flat;
}
