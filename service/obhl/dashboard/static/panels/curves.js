// Measured points against fitted curves, for the quenches that have them.

import { Chart, line, points, px } from "../core/chart.js";
import { h } from "../core/dom.js";
import { brief, plusMinus, probeName, titled } from "../core/format.js";
import { unique } from "../core/lists.js";
import { unitsOf } from "../core/parameters.js";
import { button, empty, failed, heading, legend, menu } from "../core/widgets.js";

const LIMITS = [12, 48, 200];

export function curves(page) {
  const charts = [];
  return (state) => {
    const { experiment, curves: reply, curvesFailure } = state;
    const query = curveQuery(state);
    if (!query) return null;
    const one = (curve, i) =>
      h(
        "figure",
        {},
        h("figcaption", {}, h("strong", {}, `⟨${curve.observable}⟩`), ` ${probeName(curve)}`),
        (charts[i] ??= new Chart(page.signal)).show(figure(curve, unitsOf(experiment).time)),
      );
    return [
      heading("Data and fit", tools(page, state, query)),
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

/** What to ask the service for; null while no quench has been measured. */
export function curveQuery(state) {
  const { preparation, curveLimit: limit = LIMITS[0] } = state;
  const names = measuredQuenches(state);
  return names.length ? { limit, ...(names.includes(preparation) && { preparation }) } : null;
}

function measuredQuenches({ experiment, estimate }) {
  const names = unique(estimate.probes.map((probe) => probe.preparation));
  return names.filter((name) => experiment.definition.preparations[name]?.kind === "quench");
}

function tools(page, state, { limit, preparation = "" }) {
  const names = measuredQuenches(state);
  const options = [["", "All preparations"], ...names.map((name) => [name, name])];
  const choose = (name) => page.choose({ preparation: name });
  const more = state.curves?.curves.length === limit && LIMITS.find((count) => count > limit);
  const resize = (text, curveLimit) => button(text, () => page.set({ curveLimit }), { key: text });
  return [
    more && resize("Show more", more),
    limit > LIMITS[0] && resize("Show fewer", LIMITS[0]),
    names.length > 1 && menu("Preparation", options, preparation, choose),
  ];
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
