// The map of the device.

import { h, lasting, onResize, rem } from "../core/dom.js";
import { brief } from "../core/format.js";
import { memoised } from "../core/lists.js";
import { placeName } from "../core/parameters.js";
import { heading, legend, menu, switches } from "../core/widgets.js";
import { colouring } from "../map/colouring.js";
import { drawMap } from "../map/drawing.js";
import { geometry, placeTowards } from "../map/places.js";
import { qubitProperties } from "../map/properties.js";
import { MEASURES } from "../map/scales.js";
import { termMenus } from "./choosers.js";
import { current, subregions } from "./recommendation.js";

const MANY_QUBITS = 110;
const LABEL = "Map of the device. Arrow keys choose a qubit or bond, and Escape none.";
const OPTIONS = Object.entries(MEASURES).map(([key, { name }]) => [key, name]);

export function device(page) {
  const canvas = lasting(h("div.map"));
  const readout = lasting(h("p.caption.readout", { "aria-live": "polite" }));
  const [shapeOf, colouringOf] = [memoised(geometry), memoised(colouring)];
  const propertiesOf = memoised(qubitProperties);
  const properties = ({ experiment, estimate }) => propertiesOf(experiment, estimate);
  const coloured = (state) =>
    colouringOf(state.parameters, properties(state), state.group, state.letters, state.colour);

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
    const { key, places } = coloured(state);
    const absence = properties(state).has(key) ? "no value" : "no such term";
    const name = placeName(state.experiment, place);
    return [h("strong", {}, name), ": ", places.get(place)?.reading ?? absence];
  });

  return (state) => {
    const { key, scale } = coloured(state);
    const choose = (colour) => page.choose({ colour });
    const isOpen = current(state).some((advice) => advice.state === "open");
    return [
      heading("Device", tools(page, state, key, properties(state), choose)),
      canvas,
      h(
        "footer",
        {},
        colourBar(scale),
        !properties(state).has(key) && switches("Colour by", OPTIONS, key, choose),
      ),
      h(
        "footer.notes",
        { key: "notes" },
        readout,
        legend(
          subregions(state).length && ["region", isOpen ? "Measure next" : "Last recommended"],
          misfits(state).size && ["misfit", "Misfit"],
        ),
      ),
    ];
  };
}

function tools(page, state, key, properties, choose) {
  const quantities = [["", "Parameters"], ...[...properties].map(([id, { name }]) => [id, name])];
  const ofQubits = properties.has(key);
  return [
    !ofQubits && termMenus(page, state),
    properties.size > 0 && menu("Quantity on the map", quantities, ofQubits ? key : "", choose),
  ];
}

function map(page, state, shape, { places, scale }) {
  const look = (id) => {
    const here = places.get(id);
    return here && { ...scale.paint(here.value), text: here.lines };
  };
  const select = (place) => {
    const first = places.get(place)?.parameter;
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
