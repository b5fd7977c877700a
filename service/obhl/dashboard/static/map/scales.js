// What the map's colours stand for. The colours themselves are in styles/theme.css.

import { brief, statement, titled } from "../core/format.js";
import { clamp, extent, largest } from "../core/lists.js";
import { isFree, shift } from "../core/parameters.js";

const LEAST_RATIO = 2; // or alike sds would look unlike

export const MEASURES = {
  sd: { name: "Uncertainty", title: "Largest sd", of: (p) => p.sd },
  value: { name: "Value", title: "Strongest term", of: (p) => p.mean },
  shift: { name: "Shift from prior", title: "Largest shift", of: shift },
};

/** The term that colours a place: the largest by the measure. */
export const leading = (terms, measure) => largest(terms, (term) => Math.abs(measure.of(term)));

/** Without its qubits' names, which the place gives. */
export function reading(term, measure) {
  const moved = measure === MEASURES.shift ? `, ${brief(shift(term), 2)} prior sd away` : "";
  return `${statement({ ...term, on: "" })}${isFree(term) ? moved : ", fixed"}`;
}

/** Ends fall on round numbers, so that the colours keep their meaning from batch to batch. */
export function scaleFor(measure, values, unit) {
  const title = titled(measure.title, measure === MEASURES.shift ? "prior sds" : unit);
  return measure === MEASURES.sd ? positiveScale(title, values) : scale(title, diverging(values));
}

export const positiveScale = (title, values) => scale(title, logarithmic(values));

const scale = (title, ends) => ({ ...ends, title, paint: (value) => paint(ends, value) });

function logarithmic(values) {
  const positive = values.filter((value) => value > 0);
  const [least, most] = positive.length ? extent(positive) : [1, 1];
  const high = roundNumbers(most).find((round) => round >= most * (1 - 1e-9));
  const under = Math.min(least, high / LEAST_RATIO);
  const low = roundNumbers(under).findLast((round) => round <= under * (1 + 1e-9));
  const share = (value) => Math.log(Math.max(value, low) / low) / Math.log(high / low);
  return { palette: "sequential", low, high, share };
}

function diverging(values) {
  const most = extent([0, ...values.map(Math.abs)])[1] || 1;
  const high = roundNumbers(most).find((round) => round >= most);
  return { palette: "diverging", low: -high, high, share: (value) => (value / high + 1) / 2 };
}

function roundNumbers(near) {
  const decade = 10 ** Math.floor(Math.log10(near));
  return [1, 1.5, 2, 3, 4, 5, 6, 8, 10].map((digit) => digit * decade);
}

/** `strong` colours are far from the page's own, and need the opposite ink on them. */
function paint({ palette, share }, value) {
  const t = clamp(share(value), 0, 1);
  const end = `var(--${palette}-${t < 0.5 ? "low" : "high"}) ${Math.round(200 * Math.abs(t - 0.5))}%`;
  return {
    colour: `color-mix(in oklab, ${end}, var(--${palette}-middle))`,
    strong: palette === "sequential" ? t > 0.56 : Math.abs(t - 0.5) > 0.36,
  };
}
