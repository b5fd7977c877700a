// What each place of the map shows: its leading term, or a property of its qubit.

import { isUpperLimit, meanText, toPrecision } from "../core/format.js";
import { chosenTerms, sharedUnit } from "../core/parameters.js";
import { termsByPlace } from "./places.js";
import { leading, MEASURES, positiveScale, reading, scaleFor } from "./scales.js";

/**
 * `key` is the choice in force. `places` maps a place to the `value` that `scale` paints, the
 * `lines` of its caption, its whole `reading` and, for a term, the `parameter`'s name.
 */
export function colouring(parameters, properties, group, letters, colour) {
  if (properties.has(colour)) {
    const { title, places } = properties.get(colour);
    return { key: colour, places, scale: positiveScale(title, valuesOf(places)) };
  }
  const key = Object.hasOwn(MEASURES, colour) ? colour : "sd";
  const measure = MEASURES[key];
  const { terms } = chosenTerms({ parameters, group, letters });
  const held = [...termsByPlace(terms)];
  const places = new Map(held.map(([id, here]) => [id, shown(leading(here, measure), measure)]));
  return { key, places, scale: scaleFor(measure, valuesOf(places), sharedUnit(terms)) };
}

const valuesOf = (places) => [...places.values()].map(({ value }) => value);

function shown(term, measure) {
  const isLong = term.kind === "control" || term.kind === "fluctuation";
  const [name, mean] = [isLong ? term.name.split("/").at(-1) : term.name, meanText(term)];
  return {
    parameter: term.name,
    value: measure.of(term),
    lines: isUpperLimit(term) ? [name, mean] : [name, mean, `± ${toPrecision(term.sd)}`],
    reading: reading(term, measure),
  };
}
