// Uncertainty against shots, with the goal and the forecast.

import { Chart, level, line, logAxis, points } from "../core/chart.js";
import { h } from "../core/dom.js";
import { forecast } from "../core/forecast.js";
import { brief, roughly, titled, toPrecision, whole } from "../core/format.js";
import { extent } from "../core/lists.js";
import { goalTerms, sharedUnit } from "../core/parameters.js";
import { empty, failed, heading, legend } from "../core/widgets.js";

/** One estimate for each count of shots: the last, and none that a retraction has since undone. */
export function standing(history) {
  const kept = [];
  for (const past of history?.estimates ?? []) {
    while (kept.at(-1)?.shots >= past.shots) kept.pop();
    kept.push(past);
  }
  return kept;
}

export const shotsAxis = (shots) => logAxis("Shots", extent(shots), roughly);

export function convergence(page) {
  const chart = new Chart(page.signal);
  return (state) => {
    const past = standing(state.history).filter(({ shots, rms_sd }) => shots > 0 && rms_sd > 0);
    const title = heading("Uncertainty against shots");
    if (!past.length) return [title, state.history && empty("It starts with the first batch.")];
    const [end, goal] = [forecast(state), state.estimate.progress.goal_sd];
    const keys = legend(
      ["line accent", "Largest sd"],
      ["line muted", "rms sd"],
      goal && ["dashed good", "Goal"],
      end && ["dotted accent", "Forecast"],
    );
    return [
      title,
      chart.show(figure(past, goal, end, sharedUnit(goalTerms(state)))),
      h("footer", {}, keys),
      failed(state.historyFailure),
    ];
  };
}

function figure(past, goal, end, unit) {
  const [shots, worst, rms] = ["shots", "worst_sd", "rms_sd"].map((key) => past.map((p) => p[key]));
  const hovertext = past.map(
    (p) =>
      `${whole(p.shots)} shots: largest ${toPrecision(p.worst_sd)}, rms ${toPrecision(p.rms_sd)}`,
  );
  const size = past.length > 30 ? 3 : 5;
  const traces = [
    line(shots, rms, "--muted"),
    line(shots, worst, "--accent", { width: 2 }),
    points(shots, rms, "--muted", { size, hovertext }),
    points(shots, worst, "--accent", { size, hovertext }),
    end && line([shots.at(-1), end.shots], [worst.at(-1), goal], "--accent", { dash: "dot" }),
    end &&
      points([end.shots], [goal], "--accent", {
        symbol: "circle-open",
        size: 8,
        hovertext: [`The goal at about ${roughly(end.shots)} shots`],
      }),
  ];
  const layout = {
    xaxis: shotsAxis([...shots, end?.shots ?? shots[0]]),
    yaxis: logAxis(titled("sd", unit), extent([...worst, ...rms, goal ?? rms[0]]), brief),
    shapes: goal ? [level(goal, "--good")] : [],
  };
  return { label: "Uncertainty against shots, on logarithmic axes", traces, layout };
}
