// Measured points against fitted curves, with their residuals. The service puts misfits first.

import { Chart, line, points, px } from "../core/chart.js";
import { h } from "../core/dom.js";
import { brief, plusMinus, probeName, titled, Z_95 } from "../core/format.js";
import { clamp, extent, unique } from "../core/lists.js";
import { namesOf } from "../core/names.js";
import { unitsOf } from "../core/parameters.js";
import { button, empty, failed, heading, legend, menu } from "../core/widgets.js";

const LIMITS = [12, 48, 200];
const FAR_OFF = 3; // sds, beyond which a residual is marked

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
        caption(curve, experiment),
        (charts[i] ??= new Chart(page.signal)).show(figure(curve, unitsOf(experiment).time)),
      );
    return [
      heading("Data and fit", tools(page, state, query)),
      reply?.curves.length
        ? h("div.multiples", {}, reply.curves.map(one))
        : empty(reply ? "These quenches have no fitted curves." : !curvesFailure && "Computing…"),
      h(
        "footer",
        {},
        legend(
          ["dot ink", "Measured ± 1 sd, corrected for readout"],
          ["line accent", "Fit"],
          ["band accent", "Its 95% interval"],
          ["dot alarm", `Residual beyond ${FAR_OFF} sd`],
        ),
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

/** The observable "axis 3" is qubit 3's mean outcome, along whichever axes it was read. */
function caption(curve, experiment) {
  const { observable, misfit } = curve;
  const on = namesOf(experiment, observable.match(/\d+/g)).join(", ");
  const isAlongAxes = observable.startsWith("axis ");
  const symbol = observable.replace(/^axis (\d+)/, "n·σ$1");
  const name = [on && `(${on})`, probeName(curve)].filter(Boolean).join(" ");
  const title = isAlongAxes ? `${name}: the mean outcome, over all the axes n that were read` : name;
  return h(
    "figcaption",
    {},
    h("span", { title }, h("strong", {}, `⟨${symbol}⟩`), ` ${name}`),
    misfit != null && h("span", { title: "Mean squared residual" }, `χ²/n ${misfit.toFixed(1)}`),
  );
}

function figure(curve, unit) {
  const { times, means, sds } = curve;
  const hovertext = times.map(
    (t, i) => `${brief(t)}: ${plusMinus({ mean: means[i], sd: sds[i] })}`,
  );
  const error_y = { array: sds, color: "--ink", thickness: px(1), width: 0 };
  const size = times.length > 40 ? 3 : 4.5;
  const strip = residualStrip(curve, size);
  const traces = [
    ...band(curve),
    line(curve.fitted_times, curve.fitted_means, "--accent", { name: "fit", width: 1.8 }),
    points(times, means, "--ink", { name: "measured", size, hovertext, error_y }),
    strip?.trace,
  ];
  const layout = {
    xaxis: { title: titled("Time", unit), anchor: strip ? "y2" : "y" },
    yaxis: { zeroline: true, nticks: 5, domain: [strip ? 0.34 : 0, 1] },
    yaxis2: strip?.axis,
  };
  return { label: `${curve.observable} against time, from ${probeName(curve)}`, traces, layout };
}

function band({ fitted_times: times, fitted_means: means, fitted_sds: sds }) {
  if (!sds.length) return [];
  const edge = (sign) => means.map((mean, i) => clamp(mean + sign * Z_95 * sds[i], -1, 1));
  const filled = { fill: "tonexty", fillcolor: "--accent-wash" };
  return [
    line(times, edge(-1), "--accent", { name: "low", width: 0 }),
    line(times, edge(1), "--accent", { name: "high", width: 0, ...filled }),
  ];
}

/** Below the curve, in sds. Null if the line reaches no point. */
function residualStrip({ times, residuals }, size) {
  const known = residuals.filter((residual) => residual != null);
  if (!known.length) return null;
  const reach = Math.ceil(Math.max(extent(known.map(Math.abs))[1], FAR_OFF));
  const colours = residuals.map((residual) => (Math.abs(residual) > FAR_OFF ? "--alarm" : "--ink"));
  const hovertext = times.map((t, i) => `${brief(t)}: ${residuals[i]?.toFixed(1)} sd`);
  return {
    trace: points(times, residuals, colours, { name: "residuals", yaxis: "y2", size, hovertext }),
    axis: {
      title: "sd",
      domain: [0, 0.26],
      range: [-1.25 * reach, 1.25 * reach],
      tickvals: [-reach, reach],
      zeroline: true,
      fixedrange: true,
    },
  };
}
