// One parameter's history.

import { around, Chart, level, line, points } from "../core/chart.js";
import { h } from "../core/dom.js";
import { plusMinus, statement, titled, whole } from "../core/format.js";
import { interval } from "../core/parameters.js";
import { empty, failed, heading, legend } from "../core/widgets.js";
import { parameterField } from "./choosers.js";
import { shotsAxis, standing } from "./convergence.js";

export const named = (name, { parameters }) => parameters.find((one) => one.name === name);

export function trace(page) {
  const chart = new Chart(page.signal);
  return (state) => {
    const parameter = named(state.first, state);
    if (!parameter) return null;
    const { kind } = parameter;
    const past = standing(state.history)
      .map((estimate) => ({ shots: estimate.shots, kind, ...named(parameter.name, estimate) }))
      .filter(({ shots, name }) => shots > 0 && name);
    // Under drift the truth is that of the latest batch, and says nothing of earlier estimates.
    const isSteady = !state.estimate.as_of;
    const keys = legend(
      ["band accent", "95% interval"],
      parameter.truth != null && (isSteady ? ["dashed truth", "Truth"] : ["cross truth", "Truth now"]),
    );
    return [
      heading("History", parameterField(page, state, "first", "Parameter to follow")),
      h("p.reading", {}, statement(parameter)),
      past.length
        ? chart.show(figure(parameter, past, isSteady))
        : empty(!state.estimate.shots && "It starts with the first batch."),
      h("footer", {}, keys),
      failed(state.historyFailure),
    ];
  };
}

function figure({ name, unit, truth }, past, isSteady) {
  const [shots, means] = ["shots", "mean"].map((key) => past.map((one) => one[key]));
  const [lows, highs] = [0, 1].map((end) => past.map((one) => interval(one)[end]));
  const hovertext = past.map((one) => `${whole(one.shots)} shots: ${plusMinus({ ...one, unit })}`);
  const traces = [
    line(shots, lows, "--accent", { width: 0 }),
    line(shots, highs, "--accent", { width: 0, fill: "tonexty", fillcolor: "--accent-wash" }),
    line([shots.at(-1), shots.at(-1)], [lows.at(-1), highs.at(-1)], "--accent"),
    line(shots, means, "--accent", { width: 2 }),
    points(shots, means, "--accent", { size: past.length > 30 ? 3 : 5, hovertext }),
  ];
  if (truth != null && !isSteady) {
    traces.push(points([shots.at(-1)], [truth], "--truth", { symbol: "x-thin", size: 9 }));
  }
  const layout = {
    xaxis: shotsAxis(shots),
    yaxis: { title: titled(name, unit), range: around([...lows, ...highs, truth ?? means[0]]) },
    shapes: truth == null || !isSteady ? [] : [level(truth, "--truth")],
  };
  return { label: `History of ${name}`, traces, layout };
}
