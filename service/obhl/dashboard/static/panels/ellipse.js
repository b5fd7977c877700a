// The 2-sigma ellipse of two parameters, and what it was before.

import { around, Chart, line, points } from "../core/chart.js";
import { h } from "../core/dom.js";
import { statement, titled, toPrecision } from "../core/format.js";
import { clamp } from "../core/lists.js";
import { empty, failed, heading, legend } from "../core/widgets.js";
import { parameterField } from "./choosers.js";
import { standing } from "./convergence.js";
import { named } from "./trace.js";

const MOST_EARLIER = 4;
const CORNERS = 72;
const EARLIER_HELP =
  "Each had at most half the shots of the next. Their centres and extents are exact. The service" +
  " keeps no earlier correlations, so they are drawn with the present one.";

export function ellipse(page) {
  const chart = new Chart(page.signal);
  return (state) => {
    const pair = [state.first, state.second].map((name) => named(name, state));
    if (!pair.every(Boolean)) return null;
    const title = heading("2σ ellipse", parameterField(page, state, "second", "Second parameter"));
    const { names, matrix } = state.covariance ?? {};
    const trouble = failed(state.covarianceFailure);
    if (String(names) !== String(pair.map(({ name }) => name))) {
      return [title, empty(!trouble && "Computing…"), trouble];
    }
    const correlation = clamp(matrix[0][1] / Math.sqrt(matrix[0][0] * matrix[1][1]) || 0, -1, 1);
    const before = earlier(state, names);
    const keys = legend(
      ["line accent", "Now"],
      before.length > 0 && [
        "dotted muted",
        h("abbr", { title: EARLIER_HELP }, "Earlier (tilt as now)"),
      ],
      pair[0].truth != null && ["cross truth", "Truth"],
    );
    return [
      title,
      h("p.reading", {}, `Correlation ${toPrecision(correlation, 0.1)}`),
      chart.show(figure(pair, before, correlation)),
      h("footer", {}, keys),
      trouble,
    ];
  };
}

/** Going back, each with at most half the shots of the one after it. */
function earlier({ history, estimate }, names) {
  const chosen = [];
  let shots = estimate.shots;
  for (const past of standing(history).reverse()) {
    const pair = names.map((name) => named(name, past));
    if (!shots || past.shots > shots / 2 || !pair.every(Boolean)) continue;
    if (past.shots || !chosen.length) chosen.push(pair);
    shots = past.shots;
  }
  return chosen.slice(0, MOST_EARLIER);
}

/** The points whose Mahalanobis distance from the mean is 2, as `[xs, ys]`. */
function contour([a, b], correlation) {
  const angles = Array.from({ length: CORNERS + 1 }, (_, i) => (2 * Math.PI * i) / CORNERS);
  const lag = Math.acos(correlation);
  return [
    angles.map((angle) => a.mean + 2 * a.sd * Math.cos(angle)),
    angles.map((angle) => b.mean + 2 * b.sd * Math.cos(angle - lag)),
  ];
}

function figure(pair, before, correlation) {
  const [a, b] = pair;
  const hovertext = [pair.map(statement).join(", ")];
  const faded = (past, age) =>
    line(...contour(past, correlation), "--muted", { dash: "dot", opacity: 1 - 0.2 * age });
  const now = { name: "now", width: 2, fill: "toself", fillcolor: "--accent-wash" };
  const traces = [
    ...before.map(faded),
    line(...contour(pair, correlation), "--accent", now),
    points([a.mean], [b.mean], "--accent", { hovertext }),
    a.truth != null && points([a.truth], [b.truth], "--truth", { symbol: "x-thin", size: 9 }),
  ];
  const [xaxis, yaxis] = pair.map(({ name, unit }, i) => ({
    title: titled(name, unit),
    range: around(traces.filter(Boolean).flatMap((trace) => trace["xy"[i]])),
  }));
  return { label: `2-sigma ellipse of ${a.name} and ${b.name}`, traces, layout: { xaxis, yaxis } };
}
