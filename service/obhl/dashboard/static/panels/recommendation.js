// What to measure next, and why.

import { h } from "../core/dom.js";
import * as write from "../core/format.js";
import { grouped, sum, unique } from "../core/lists.js";
import { qubitList } from "../core/names.js";
import { goalTerms, hasLapsed, sharedUnit, unitsOf } from "../core/parameters.js";
import { button, caption, empty, failed, heading, prose, table, tag } from "../core/widgets.js";

const MOST_TIMES = 3;
const MOST_BASES = 81;

/** The newest recommendation, and those that other named workers still hold, until the goal. */
export function current(state) {
  if (state.estimate.progress.done && !hasLapsed(state)) return [];
  const [newest, ...older] = state.recommendations?.recommendations ?? [];
  if (!newest) return [];
  const isOutdated = newest.done && new Date(newest.valid_until ?? NaN) < state.now;
  const held = older.filter((one) => one.state === "open" && one.worker);
  return isOutdated ? held : [newest, ...held];
}

const regionOf = ({ qubits }) => (qubits ? write.ranges(qubits) : "all");
const regionName = ({ qubits }, experiment) =>
  qubits?.length < experiment.labels.length ? qubitList(experiment, qubits) : "all";
const shotsOf = (measurements) => sum(measurements.map(({ shots }) => shots));

const largestFirst = ({ measurements }, keyOf) =>
  [...grouped(measurements, keyOf)].sort(([, a], [, b]) => shotsOf(b) - shotsOf(a));

/** Of each recommendation, the subregion with the most shots, unless the user points at another. */
export function subregions(state) {
  const { pointedRegion, experiment } = state;
  const regions = current(state).map((advice) => {
    if (advice.id === pointedRegion?.id) return pointedRegion.qubits;
    return advice.state !== "declined" && largestFirst(advice, regionOf)[0]?.[1][0].qubits;
  });
  return regions.filter((qubits) => qubits && qubits.length < experiment.labels.length);
}

export const recommendation = (page) => (state) => {
  const shown = current(state);
  const done = state.estimate.progress.done && !hasLapsed(state);
  const ask = () => page.send("advice", "POST", `${page.path}/recommendations`, {});
  const looks = { "aria-busy": Boolean(state.adviceBusy), disabled: !state.writable || done };
  return [
    heading("Measure next", button("Recommend", ask, { ...looks, title: "Reserves nothing" })),
    shown.length
      ? h(
          "div.advice",
          { tabindex: 0 },
          shown.map((advice) => article(page, advice, state)),
        )
      : empty(done ? "Nothing: the goal is reached." : whyNone(state)),
    failed(state.recommendationsFailure),
  ];
};

const whyNone = (state) =>
  hasLapsed(state)
    ? "Drift has undone the goal. Ask for a new recommendation."
    : "No recommendation has been asked for yet.";

function article(page, advice, state) {
  const { id, worker, created_at, expected, measurements } = advice;
  const after = write.withUnit(write.toPrecision(expected.sd_after), sharedUnit(goalTerms(state)));
  const fall = write.brief(100 * (1 - expected.sd_after / expected.sd_before) || 0, 2);
  const bits = write.brief(expected.information_bits, 2);
  const origin = [id, worker && `for ${worker}`, write.clock(created_at)].filter(Boolean);
  return h(
    "article",
    {},
    h("p.caption", {}, tag(advice.state, advice.state === "open" && "open"), origin.join(" · ")),
    h("p.reason", {}, prose(advice.reason)),
    measurements.length > 0 && [
      caption(`Worth ${bits} bits. The rms sd should fall by ${fall}%, to ${after}.`),
      plan(page, advice, state.experiment),
    ],
  );
}

/** A line for each probe and region, whatever the bases and times. Pointing at one outlines it. */
function plan(page, advice, experiment) {
  const parts = largestFirst(advice, (m) => `${write.probeName(m)} on ${regionOf(m)}`);
  const rows = parts.map(([key, alike]) => {
    const bases = unique(alike.map((m) => m.bases ?? JSON.stringify(m.axes)));
    return {
      key,
      onpointerenter: () => page.set({ pointedRegion: { id: advice.id, qubits: alike[0].qubits } }),
      onpointerleave: () => page.set({ pointedRegion: null }),
      cells: [
        [write.probeName(alike[0]), times(alike, unitsOf(experiment).time)],
        h("span.region-name", {}, regionName(alike[0], experiment)),
        h("span", { title: bases.slice(0, MOST_BASES).join(" ") }, write.whole(bases.length)),
        write.whole(shotsOf(alike)),
      ],
    };
  });
  return table("Measurements", ["Probe", "Qubits", ">Bases", ">Shots"], rows);
}

function times(measurements, unit) {
  const given = measurements.map((m) => m.time).filter((time) => time != null);
  const all = unique(given)
    .sort((a, b) => a - b)
    .map((time) => write.brief(time, 3));
  const text = all.length > MOST_TIMES ? `${all[0]} … ${all.at(-1)}` : all.join(", ");
  return all.length > 0 && h("span.muted", {}, ` at ${write.withUnit(text, unit)}`);
}
