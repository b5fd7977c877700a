// The map of the device.

import { h, lasting, onResize, rem } from "../core/dom.js";
import { brief, toPrecision } from "../core/format.js";
import { memoised } from "../core/lists.js";
import { chosenTerms, placeName, sharedUnit } from "../core/parameters.js";
import { heading, legend, switches } from "../core/widgets.js";
import { drawMap } from "../map/drawing.js";
import { geometry, placeTowards, termsByPlace } from "../map/places.js";
import { leading, MEASURES, reading, scaleFor } from "../map/scales.js";
import { termMenus } from "./choosers.js";
import { current, subregions } from "./recommendation.js";

const MANY_QUBITS = 110;
const LABEL = "Map of the device. Arrow keys choose a qubit or bond, and Escape none.";
const OPTIONS = Object.entries(MEASURES).map(([key, { name }]) => [key, name]);

export function device(page) {
  const canvas = lasting(h("div.map"));
  const readout = lasting(h("p.caption.readout", { "aria-live": "polite" }));
  const [shapeOf, colouringOf] = [memoised(geometry), memoised(colouring)];
  const coloured = ({ parameters, group, letters, colour }) =>
    colouringOf(parameters, group, letters, colour);

  onResize(canvas, page.signal, () =>
    page.set({ mapWidth: canvas.clientWidth, mapHeight: canvas.clientHeight }),
  );
  page.show(canvas, (state) => {
    const { experiment, mapWidth, mapHeight } = state;
    if (!mapWidth || !mapHeight) return null;
    return map(page, state, shapeOf(experiment, mapWidth, mapHeight, rem()), coloured(state));
  });
  page.show(readout, (state) => {
    const place = state.pointedAt || state.place;
    if (!state.parameters || !place) return "Choose a qubit or a bond to see its terms.";
    const { leaders, measure } = coloured(state);
    const term = leaders.get(place);
    return [
      h("strong", {}, placeName(place)),
      ": ",
      term ? reading(term, measure) : "no such term",
    ];
  });

  return (state) => {
    const { key, scale } = coloured(state);
    const isOpen = current(state).some((advice) => advice.state === "open");
    return [
      heading(
        "Device",
        termMenus(page, state),
        switches("Colour by", OPTIONS, key, (colour) => page.choose({ colour })),
      ),
      canvas,
      h(
        "footer",
        {},
        colourBar(scale),
        legend(
          subregions(state).length && ["region", isOpen ? "Measure next" : "Last recommended"],
          misfits(state).size && ["misfit", "Misfit"],
        ),
      ),
      readout,
    ];
  };
}

function colouring(parameters, group, letters, colour) {
  const key = Object.hasOwn(MEASURES, colour) ? colour : "sd";
  const measure = MEASURES[key];
  const { terms } = chosenTerms({ parameters, group, letters });
  const held = [...termsByPlace(terms)];
  const leaders = new Map(held.map(([place, here]) => [place, leading(here, measure)]));
  return {
    key,
    measure,
    leaders,
    scale: scaleFor(measure, [...leaders.values()], sharedUnit(terms)),
  };
}

function map(page, state, shape, { leaders, scale }) {
  const look = (id) => {
    const term = leaders.get(id);
    if (!term) return null;
    const name = term.kind === "control" ? term.name.split("/").at(-1) : term.name;
    const text = [name, toPrecision(term.mean, term.sd), `± ${toPrecision(term.sd)}`];
    return { ...scale.paint(term), text };
  };
  const select = (place) => {
    const first = leaders.get(place)?.name;
    page.choose({ place, ...(first && { first }) });
  };
  const attend = (id) => ({
    onclick: () => select(id === state.place ? "" : id),
    onpointerenter: () => page.set({ pointedAt: id }),
    onpointerleave: () => page.set({ pointedAt: null }),
  });
  const onkeydown = (event) => {
    const place = event.key === "Escape" ? "" : placeTowards(event.key, page.state.place, shape);
    if (place === undefined || event.altKey) return;
    event.preventDefault();
    select(place);
  };
  const crowded = shape.qubits.length > MANY_QUBITS;
  const marks = { regions: subregions(state), misfits: misfits(state), selected: state.place };
  return h(
    "svg",
    {
      tabindex: 0,
      role: "application",
      "aria-label": LABEL,
      class: crowded && "crowded",
      onkeydown,
    },
    drawMap(shape, { ...marks, look, attend, em: rem() }),
  );
}

/** The service decides what counts as misfit. Here it is only placed. */
function misfits({ estimate }) {
  const alarms = estimate.warnings.filter(({ code }) => code === "model_misfit");
  return new Set(alarms.flatMap((warning) => warning.qubits));
}

const colourBar = ({ title, palette, low, high }) =>
  h(
    "span.colour-bar",
    {},
    h("span", {}, title),
    h("span.end", {}, brief(low, 2)),
    h("i", { class: palette }),
    h("span.end", {}, brief(high, 2)),
  );
