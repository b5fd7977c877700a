// What to measure next, and why.

import { h } from "../core/dom.js";
import * as write from "../core/format.js";
import { grouped, sum, unique } from "../core/lists.js";
import { goalTerms, sharedUnit, unitsOf } from "../core/parameters.js";
import { button, caption, empty, failed, heading, table, tag } from "../core/widgets.js";

const MOST_TIMES = 3;

/** The newest recommendation, and those that other named workers still hold. */
export function current({ recommendations }) {
  const [newest, ...older] = recommendations?.recommendations ?? [];
  return newest ? [newest, ...older.filter((one) => one.state === "open" && one.worker)] : [];
}

export const regionsOf = (advice, { labels }) => advice.measurements.map((m) => m.qubits ?? labels);

export const recommendation = (page) => (state) => {
  const shown = current(state);
  const ask = () => page.send("advice", "POST", `${page.path}/recommendations`, {});
  const looks = { "aria-busy": Boolean(state.adviceBusy), disabled: !state.writable };
  return [
    heading("Measure next", button("Recommend", ask, { ...looks, title: "Reserves nothing" })),
    shown.length
      ? h("div.advice", { tabindex: 0 }, shown.map((advice) => article(advice, state)))
      : empty("No recommendation has been asked for yet."),
    failed(state.recommendationsFailure?.status && state.recommendationsFailure),
  ];
};

function article(advice, state) {
  const { id, worker, created_at, expected, measurements } = advice;
  const unit = sharedUnit(goalTerms(state));
  const [before, after] = [expected.sd_before, expected.sd_after].map((sd) => write.toPrecision(sd));
  const origin = [id, worker && `for ${worker}`, write.clock(created_at)].filter(Boolean);
  return h(
    "article",
    { key: id },
    h("p.caption", {}, tag(advice.state, advice.state === "open" && "open"), origin.join(" · ")),
    h("p.reason", {}, advice.reason),
    measurements.length > 0 && [
      caption(
        `Expect rms sd ${before} → ${write.withUnit(after, unit)},`,
        ` and ${write.brief(expected.information_bits, 2)} bits.`,
      ),
      plan(advice, state.experiment),
    ],
  );
}

/** A line for each probe and region, whatever the bases and times. */
function plan({ id, measurements }, experiment) {
  const where = (m) => (m.qubits ? write.ranges(m.qubits) : "all");
  const groups = grouped(measurements, (m) => `${write.probeName(m)} on ${where(m)}`);
  const rows = [...groups].map(([key, alike]) => {
    const bases = unique(alike.map((m) => m.bases));
    return {
      key,
      cells: [
        [write.probeName(alike[0]), times(alike, unitsOf(experiment).time)],
        where(alike[0]),
        h("span", { title: bases.slice(0, 81).join(" ") }, write.whole(bases.length)),
        write.whole(sum(alike.map((m) => m.shots))),
      ],
    };
  });
  return table(`Measurements of ${id}`, ["Probe", "Qubits", ">Bases", ">Shots"], rows);
}

function times(measurements, unit) {
  const given = measurements.map((m) => m.time).filter((time) => time != null);
  const all = unique(given).sort((a, b) => a - b).map((time) => write.brief(time, 3));
  const text = all.length > MOST_TIMES ? `${all[0]} … ${all.at(-1)}` : all.join(", ");
  return all.length > 0 && h("span.muted", {}, ` at ${write.withUnit(text, unit)}`);
}
