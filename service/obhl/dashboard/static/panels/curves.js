// Measured points against fitted curves, for the quenches that have them.

import { Chart, line, points, px } from "../core/chart.js";
import { h } from "../core/dom.js";
import { brief, plusMinus, probeName, titled } from "../core/format.js";
import { unique } from "../core/lists.js";
import { unitsOf } from "../core/parameters.js";
import { empty, failed, heading, legend, menu } from "../core/widgets.js";

export function curves(page) {
  const charts = [];
  return ({ experiment, estimate, curves: reply, curvesFailure, preparation }) => {
    const names = measuredQuenches({ experiment, estimate });
    if (!names.length) return null;
    const options = [["", "All preparations"], ...names.map((name) => [name, name])];
    const chosen = names.includes(preparation) ? preparation : "";
    const one = (curve, i) =>
      h(
        "figure",
        {},
        h("figcaption", {}, h("strong", {}, `⟨${curve.observable}⟩`), ` ${probeName(curve)}`),
        (charts[i] ??= new Chart(page.signal)).show(figure(curve, unitsOf(experiment).time)),
      );
    const choose = (name) => page.choose({ preparation: name });
    return [
      heading("Data and fit", names.length > 1 && menu("Preparation", options, chosen, choose)),
      reply?.curves.length
        ? h("div.multiples", {}, reply.curves.map(one))
        : empty(reply && "These quenches have no fitted curves."),
      h(
        "footer",
        {},
        legend(["dot ink", "Measured ± 1 sd, corrected for readout"], ["line accent", "Fit"]),
      ),
      failed(curvesFailure),
    ];
  };
}

export function measuredQuenches({ experiment, estimate }) {
  const names = unique(estimate.probes.map((probe) => probe.preparation));
  return names.filter((name) => experiment.definition.preparations[name]?.kind === "quench");
}

function figure(curve, unit) {
  const { times, means, sds } = curve;
  const hovertext = times.map(
    (t, i) => `${brief(t)}: ${plusMinus({ mean: means[i], sd: sds[i] })}`,
  );
  const error_y = { array: sds, color: "--ink", thickness: px(1), width: 0 };
  const traces = [
    line(curve.fitted_times, curve.fitted_means, "--accent", { width: 1.8 }),
    points(times, means, "--ink", { size: times.length > 40 ? 3 : 4.5, hovertext, error_y }),
  ];
  const layout = { xaxis: { title: titled("Time", unit) }, yaxis: { zeroline: true, nticks: 5 } };
  return { label: `${curve.observable} against time, from ${probeName(curve)}`, traces, layout };
}
