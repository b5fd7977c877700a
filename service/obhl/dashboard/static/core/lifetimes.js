// T1, T2 and T2* as text.

import { brief, toPrecision, Z_95 } from "./format.js";

export const LIFETIMES = { t1: "T1", t2: "T2", t2_star: "T2*" };

/** Its `value`, and its 95% interval as `span`. Null is longer than the data can tell. */
export function lifetimeTexts({ value, low, high }) {
  const sd = value == null ? low : (value - low) / Z_95;
  const write = (time) => (time == null ? "∞" : sd ? toPrecision(time, sd) : brief(time, 4));
  const span = high == null && low != null ? `> ${write(low)}` : `${write(low)} – ${write(high)}`;
  return { value: value == null && low != null ? "–" : write(value), span: sd ? span : "fixed" };
}
