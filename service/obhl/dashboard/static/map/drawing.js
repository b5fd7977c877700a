// The map as SVG. Its marks differ in shape, so that none rests on colour alone.

import { h } from "../core/dom.js";

const LEAST_LEGIBLE_PIXELS = 6.5;
const FEWEST_CHARACTERS = 4;
const MOST_CHARACTERS = 8;

/**
 * `look(id)` gives a place's `{colour, strong, text}`, if it holds a term. `regions` and `misfits`
 * hold qubit labels. `attend(id)` gives the attributes by which a place answers the pointer.
 */
export function drawMap(shape, { look, regions, misfits, selected, attend, em }) {
  const { qubits, bonds, radius, step, matrix } = shape;
  const line = (bonds.length > 3 * qubits.length ? 0.25 : 0.72) * radius;
  const thickness = matrix ? 0.92 * step : line;
  const room = Math.min(Math.floor((2.7 * radius) / LEAST_LEGIBLE_PIXELS), MOST_CHARACTERS);
  const texts = shortened(
    qubits.map(({ name }) => [...name]),
    Math.max(room, FEWEST_CHARACTERS),
  );
  const longest = texts.reduce((most, { length }) => Math.max(most, length), 2);
  const type = Math.min((2.7 * radius) / longest, 0.95 * radius, 1.15 * em);
  const place = ({ id }, kind, ...shapes) => {
    const { colour, strong } = look(id) ?? {};
    const looks = [kind, !colour && "bare", strong && "strong", id === selected && "selected"];
    const style = colour && { "--paint": colour };
    const marks = { key: id, class: looks.filter(Boolean).join(" "), "data-place": id, style };
    return h("g", { ...marks, ...attend(id) }, shapes);
  };
  const bond = (one) =>
    place(
      one,
      matrix ? "bond cell" : "bond",
      h("path.halo", { d: one.path, "stroke-width": thickness + 0.36 * em }),
      h("path.body", { d: one.path, "stroke-width": thickness }),
    );
  const qubit = ({ id, centre: [cx, cy] }, i) =>
    place(
      { id },
      "qubit",
      h("circle", { cx, cy, r: radius }),
      type >= LEAST_LEGIBLE_PIXELS &&
        h("text", { x: cx, y: cy, "font-size": type }, texts[i].join("")),
    );
  const troubled = qubits.filter((one) => misfits.has(one.qubits[0]));
  return [
    regions.map((region) => outline(shape, new Set(region), em)),
    h("g", { key: "bonds" }, bonds.map(bond)),
    h("g", { key: "qubits" }, qubits.map(qubit)),
    h(
      "g",
      { key: "misfits" },
      troubled.map((one) => misfitMark(one, radius, em)),
    ),
    step > 5 * em && qubits.length <= 20 && captions(shape, look, em),
  ];
}

/** Names that are too long for a circle lose the start that they share, and then their middle. */
function shortened(names, room) {
  const long = names.filter(({ length }) => length > room);
  const differs = (letter, i) => /\d/.test(letter) || long.some((name) => name[i] !== letter);
  const shared = long.length > 1 ? long[0].findIndex(differs) : 0;
  return names.map((name) => {
    if (name.length <= room) return name;
    const own = shared > 0 ? ["…", ...name.slice(shared)] : name;
    const kept = Math.floor(room / 2);
    return own.length > room ? [...own.slice(0, room - kept - 1), "…", ...own.slice(-kept)] : own;
  });
}

/** A wide stroke along the region, under a slightly narrower one, leaves its outline. */
function outline({ qubits, bonds, radius }, region, em) {
  const inside = (place) => place.qubits.every((qubit) => region.has(qubit));
  const dots = qubits.filter(inside).map(({ centre }) => `M${centre}h0`);
  const d = [...dots, ...bonds.filter(inside).map(({ path }) => path)].join("");
  const width = 2 * radius + Math.min(0.9 * radius, em);
  return h(
    "g.region",
    { "data-qubits": [...region].join() },
    h("path.edge", { d, "stroke-width": width + 0.25 * em }),
    h("path.inside", { d, "stroke-width": width }),
  );
}

function misfitMark({ id, centre: [x, y] }, radius, em) {
  const size = Math.min(Math.max(0.5 * radius, 0.45 * em), 0.9 * radius);
  const transform = `translate(${x + 0.9 * radius} ${y - 0.9 * radius}) scale(${size})`;
  return h(
    "g.misfit",
    { key: id, "data-place": id, transform },
    h("path.sign", { d: "M0-1.15 1.15.85H-1.15Z" }),
    h("path.stroke", { d: "M0-.45v.55M0 .5v0" }),
  );
}

/** Where there is room, each place says which term colours it. */
function captions({ qubits, bonds, radius }, look, em) {
  if (new Set(qubits.map(({ centre }) => centre[1])).size > 1) return null;
  const caption = (side) => (place) => {
    const lines = look(place.id)?.text ?? [];
    const [x, y] = place.centre;
    const top = y + side * (radius + 2.8 * em) - 1.15 * em;
    return lines.map((text, i) =>
      h("text", { x, y: top + 1.15 * em * i, class: !i && "term" }, text),
    );
  };
  const straight = bonds.filter(({ centre }) => centre[1] === qubits[0].centre[1]);
  return h("g.captions", { key: "captions" }, qubits.map(caption(1)), straight.map(caption(-1)));
}
