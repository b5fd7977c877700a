// 95% intervals against the prior and, on a simulated device, the truth.

import { Chart, line, points } from "../core/chart.js";
import { h } from "../core/dom.js";
import { plusMinus, titled, toPrecision } from "../core/format.js";
import { clamp, extent, grouped } from "../core/lists.js";
import { actingOn, chosenTerms, interval, sharedUnit } from "../core/parameters.js";
import { empty, heading, legend, switches } from "../core/widgets.js";
import { placeChip, termMenus } from "./choosers.js";

const MOST_BANDS = 16;
const MOST_NAMES = 60;
const BASELINES = {
  value: { name: "Value", of: () => 0 },
  prior: { name: "Minus prior", of: (p) => p.prior_mean },
  truth: { name: "Minus truth", of: (p) => p.truth },
};

export function intervals(page) {
  const chart = new Chart(page.signal);
  return (state) => {
    const chosen = chosenTerms(state);
    const terms = actingOn(state.place, chosen.terms);
    const hasTruth = terms.every((term) => term.truth != null) && state.experiment.simulated;
    const keys = Object.keys(BASELINES).filter((key) => hasTruth || key !== "truth");
    const key = keys.includes(state.baseline) ? state.baseline : clearest(chosen.terms);
    const options = keys.map((option) => [option, BASELINES[option].name]);
    const title = heading(
      chosen.group,
      placeChip(page, state),
      termMenus(page, state),
      switches("Show", options, key, (baseline) => page.choose({ baseline })),
    );
    if (!terms.length) return [title, empty("No such term acts on this place.")];
    const view = [chosen.group, chosen.letters, state.place, BASELINES[key].name].filter(Boolean);
    const pick = (index) => page.choose({ first: terms[index].name });
    const within = (range) => figure(terms, key, range ? range[1] - range[0] : terms.length);
    return [
      title,
      chart.show({ label: `95% intervals: ${view.join(", ")}`, pick, within }),
      h(
        "footer",
        {},
        legend(
          ["dot accent", "Estimate, 95% interval"],
          key !== "truth" && ["band", "Prior, 95% interval"],
          hasTruth && ["line truth", "Truth"],
        ),
        h("span.hint", {}, "Drag to zoom. Click a point to follow it."),
      ),
    ];
  };
}

/** Beside values far apart, intervals would be specks. Only priors count, so the choice stays. */
function clearest(terms) {
  const [low, high] = extent(terms.map((term) => term.prior_mean));
  return high - low > 20 * extent(terms.map((term) => term.prior_sd))[1] ? "prior" : "value";
}

function figure(terms, key, inView) {
  const { name, of: baseline } = BASELINES[key];
  const x = terms.map((term) => term.name);
  const values = (read) => terms.map((term) => read(term) - baseline(term));
  // All bars make one broken line, which draws many times faster than error bars do.
  const bars = (ends, colour, width) =>
    line(
      terms.flatMap((term) => [term.name, term.name, term.name]),
      terms.flatMap((term) => [...ends(term).map((end) => end - baseline(term)), null]),
      colour,
      { width },
    );
  const room = clamp(800 / inView, 1, 14);
  const size = clamp(0.65 * room, 2.5, 7);
  const priorEnds = (term) => interval({ mean: term.prior_mean, sd: term.prior_sd });
  const traces = [
    key !== "truth" && bars(priorEnds, "--prior", room),
    terms[0].truth != null &&
      points(
        x,
        values((p) => p.truth),
        "--truth",
        { symbol: "line-ew", size: Math.max(room, 2) },
      ),
    bars(interval, "--accent", clamp(room / 4, 0.4, 2)),
    points(
      x,
      values((p) => p.mean),
      "--accent",
      { size, hovertext: terms.map(hover) },
    ),
  ];
  const layout = {
    xaxis: {
      type: "category",
      range: [-0.7, terms.length - 0.3],
      showgrid: false,
      nticks: inView > MOST_NAMES ? 13 : MOST_NAMES + 2,
      autotickangles: [0, -90],
    },
    yaxis: { title: titled(name, sharedUnit(terms)), zeroline: true },
    ...bands(terms),
  };
  return { traces, layout };
}

function hover(term) {
  const truth = term.truth == null ? "" : `, truth ${toPrecision(term.truth, term.sd)}`;
  return `${term.name} = ${plusMinus(term)}${truth}`;
}

/** Each kind of term gets its name above it, and a rule to part it from the one before. */
function bands(terms) {
  const kinds = [...grouped([...terms.keys()], (i) => terms[i].letters)];
  if (kinds.length < 2 || kinds.length > MOST_BANDS || terms.length < 2 * kinds.length) return {};
  const rule = ([, [first]]) => ({
    type: "line",
    layer: "below",
    x0: first - 0.5,
    x1: first - 0.5,
    yref: "paper",
    y0: 0,
    y1: 1,
    line: { color: "--line", width: 1 },
  });
  const name = ([text, places]) => ({
    text,
    x: (places[0] + places.at(-1)) / 2,
    yref: "paper",
    y: 1,
    yanchor: "bottom",
    showarrow: false,
  });
  return { shapes: kinds.slice(1).map(rule), annotations: kinds.map(name) };
}
