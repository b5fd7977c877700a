// What the map can show of each qubit in place of its terms: lifetimes and readout errors.

import { plusMinus, titled, withUnit } from "../core/format.js";
import { LIFETIMES, lifetimeTexts } from "../core/lifetimes.js";
import { placeOf, unitsOf } from "../core/parameters.js";

const READOUT = { p1_given_0: "P(1|0)", p0_given_1: "P(0|1)" };

/**
 * By key, those that some qubit has. Each is `{name, title, places}`, and `places` maps a qubit's
 * place to the `value` that colours it, the `lines` of its caption and its whole `reading`.
 */
export function qubitProperties(experiment, estimate) {
  const unit = unitsOf(experiment).time;
  const named = new Map(estimate.parameters.map((parameter) => [parameter.name, parameter]));
  const all = [
    ...Object.entries(LIFETIMES).map(([key, name]) => {
      const known = estimate.coherence.filter((one) => (one[key]?.value ?? one[key]?.low) != null);
      const places = known.map((one) => [placeOf([one.qubit]), lifetime(name, one[key], unit)]);
      return [key, { name, title: titled(name, unit), places: new Map(places) }];
    }),
    ...Object.entries(READOUT).map(([key, name]) => {
      const places = Object.entries(experiment.definition.readout ?? {})
        .map(([label, sides]) => [label, chance(sides[key], `${key}_error/${label}`, named)])
        .filter(([, found]) => found)
        .map(([label, found]) => [label, readoutError(name, found)]);
      return [key, { name: `Readout error ${name}`, title: name, places: new Map(places) }];
    }),
  ];
  return new Map(all.filter(([, { places }]) => places.size > 0));
}

/** One that is longer than the data can tell takes the colour of its lower limit. */
function lifetime(name, time, unit) {
  const { value, span } = lifetimeTexts(time);
  if (time.value == null) {
    return { value: time.low, lines: [name, span], reading: withUnit(`${name} ${span}`, unit) };
  }
  const doubt = span === "fixed" ? span : `95% interval ${span}`;
  const reading = `${name} = ${withUnit(value, unit)}, ${doubt}`;
  return { value: time.value, lines: [name, value, span], reading };
}

/**
 * The definition's calibration plus the error that was learned of it. The page evaluates no
 * expression, so it knows one only if that is a bare name.
 */
function chance(given, errorName, named) {
  if (given == null) return null;
  if (typeof given === "string") return named.get(given.trim());
  const calibration = typeof given === "number" ? given : (given.mean ?? 0);
  const { mean, sd } = named.get(errorName) ?? { mean: 0, sd: 0 };
  return { mean: calibration + mean, sd };
}

function readoutError(name, { mean, sd }) {
  const text = plusMinus({ mean, sd });
  const reading = `${name} = ${text}${sd > 0 ? "" : ", fixed"}`;
  return { value: mean, lines: [name, ...text.split(/ (?=±)/)], reading };
}
