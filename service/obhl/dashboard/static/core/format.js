// Numbers, times and lists as a physicist would write them.

const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });
const ROUGH = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 2 });
const WORDS = new Intl.NumberFormat("en-US", {
  ...ROUGH.resolvedOptions(),
  compactDisplay: "long",
});
const MOMENT = /\d{4}-\d\d-\d\dT\d\d:\d\d(:[\d.]*\d)?(Z|[+-]\d\d:\d\d)/g;
const SPANS = [
  ["d", 86400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
];

export const Z_95 = 1.96;

export const whole = (count) => WHOLE.format(count);
export const roughly = (count) => ROUGH.format(count).replace("K", "k");
export const inWords = (count) =>
  count < 1e6 ? whole(Number(count.toPrecision(2))) : WORDS.format(count);
export const counted = (count, one, many = `${one}s`) =>
  `${whole(count)} ${count === 1 ? one : many}`;
export const withUnit = (text, unit) => (unit ? `${text} ${unit}` : text);
export const titled = (text, unit) => (unit ? `${text} (${unit})` : text);

/** A number that someone chose, such as a prior or a goal: no trailing zeros. */
export function brief(value, digits = 6) {
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size && (size < 1e-6 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}

/** `value`, down to the second digit of `sd`. */
export function toPrecision(value, sd = Math.abs(value)) {
  if (!(sd > 0)) return brief(value, 12);
  const places = 1 - Math.floor(Math.log10(sd));
  if (places > 7 || places < -5) {
    const digits = places + Math.floor(Math.log10(Math.abs(value) || sd));
    return value.toExponential(Math.min(Math.max(digits, 0), 16));
  }
  const step = 10 ** Math.max(-places, 0);
  const text = (step > 1 ? Math.round(value / step) * step : value).toFixed(Math.max(places, 0));
  return Number(text) === 0 ? text.replace("-", "") : text;
}

/** A size is never negative. Within 2 sd of 0, only the top of its 95% interval is told. */
export const isUpperLimit = ({ kind, mean, sd }) =>
  ["fluctuation", "drift"].includes(kind) && mean < 2 * sd;

export function meanText(parameter) {
  const { mean, sd } = parameter;
  return isUpperLimit(parameter) ? `< ${toPrecision(mean + Z_95 * sd, sd)}` : toPrecision(mean, sd);
}

export function plusMinus(parameter) {
  const { sd, unit } = parameter;
  const doubt = sd > 0 && !isUpperLimit(parameter) ? ` ± ${toPrecision(sd)}` : "";
  return withUnit(meanText(parameter) + doubt, unit);
}

/** "Z0 Z1", or with the names of the qubits that it is `on`, "Z0 Z1 (A1, B2)". */
export const fullName = ({ name, on }) => titled(name, on);

/** "Z0 = 1.20 ± 0.10 MHz", or "fluctuation/Z0 < 0.20 MHz". */
export const statement = (parameter) =>
  `${fullName(parameter)} ${isUpperLimit(parameter) ? "" : "= "}${plusMinus(parameter)}`;

export const pValue = (p) => (p < 1e-4 ? "p < 0.0001" : `p = ${brief(p, 2)}`);

export function duration(seconds) {
  const [unit, length] = SPANS.find(([, length]) => seconds >= 1.5 * length) ?? SPANS.at(-1);
  return `${whole(Math.max(seconds / length, 1))} ${unit}`;
}

export function ago(time, now) {
  const seconds = (now - new Date(time)) / 1000;
  return seconds < 60 ? "just now" : `${duration(Math.max(seconds, 0))} ago`;
}

/** The local time, with the date unless it is today's. */
export function clock(time) {
  const date = new Date(time);
  const [day, hour] = date.toLocaleString("sv").split(" ");
  return date.toDateString() === new Date().toDateString() ? hour : `${day} ${hour.slice(0, 5)}`;
}

/** The service's messages give moments in UTC, and the rest of the page in local time. */
export const withLocalTimes = (message) => message.replace(MOMENT, (time) => clock(time));

/** `[2, 3, 4, 9]` as "2–4, 9". */
export function ranges(labels) {
  const runs = [];
  for (const label of [...labels].sort((a, b) => a - b)) {
    if (runs.at(-1)?.[1] === label - 1) runs.at(-1)[1] = label;
    else runs.push([label, label]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}–${last}`)).join(", ");
}

export function probeName({ preparation, controls, sequence }) {
  const settings = Object.entries(controls ?? {}).map(([name, on]) => `${name} = ${brief(on)}`);
  const steps = Array.isArray(sequence) ? `${sequence.length} steps` : sequence;
  return [preparation, ...settings, ...(steps ? [`then ${steps}`] : [])].join(", ");
}
