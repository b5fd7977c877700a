// 95% intervals against the prior and, on a simulated device, the truth.

import { around, Chart, points, px } from "../core/chart.js";
import { h } from "../core/dom.js";
import { fullName, statement, titled, toPrecision } from "../core/format.js";
import { clamp, extent, grouped } from "../core/lists.js";
import { actingOn, chosenTerms, interval, sharedUnit } from "../core/parameters.js";
import { empty, heading, legend, switches } from "../core/widgets.js";
import { placeChip, termMenus } from "./choosers.js";

const MOST_BANDS = 16;
const MOST_NAMES = 60;
const LINE_CHARACTERS = 190; // that fit along the axis on a laptop
const MOST_DOTS = 400;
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
    const within = (range) => figure(terms, key, range);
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

/** Terms stand at x = 0, 1, 2 and so on. Marks and names suit how many `range` holds. */
function figure(terms, key, range = [-0.7, terms.length - 0.3]) {
  const { name, of: baseline } = BASELINES[key];
  const inView = range[1] - range[0];
  const room = clamp(800 / inView, 1, 14);
  const crowded = inView > MOST_DOTS;
  const heights = (read) => terms.map((term) => read(term).map((y) => y - baseline(term)));
  const means = heights(({ mean }) => [mean, mean]);
  const dash = (inView * Math.max(room, 2.4)) / 2200;
  const priors =
    key !== "truth" && heights((p) => interval({ kind: p.kind, mean: p.prior_mean, sd: p.prior_sd }));
  const truths = terms[0].truth != null && heights(({ truth }) => [truth, truth]);
  const estimates = heights(interval);
  const dots = points(
    [...terms.keys()],
    means.map(([y]) => y),
    "--accent",
    {
      size: clamp(0.65 * room, 3, 7),
      hovertext: terms.map(hover),
      ...(crowded && { mode: "lines", line: { width: 0, simplify: false } }),
    },
  );
  const { rules, annotations } = bands(terms);
  const shapes = [
    ...rules,
    priors && strokes(priors, "prior", "--prior", room),
    truths && strokes(truths, "truth", "--truth", 1.5, dash),
    strokes(estimates, "estimate", "--accent", clamp(room / 4, 0.4, 2)),
    crowded && strokes(means, "mean", "--accent", 2.5, dash),
  ];
  const yaxis = {
    title: titled(name, sharedUnit(terms)),
    range: around([priors, truths, estimates].filter(Boolean).flat(2)),
    zeroline: true,
  };
  const xaxis = namedAxis(terms, range);
  return { traces: [dots], layout: { xaxis, yaxis, annotations, shapes: shapes.filter(Boolean) } };
}

/** One path for all terms, as Plotly is slow with an element for each. */
function strokes(ends, name, color, width, reach = 0) {
  const path = ends.map(([from, to], x) => `M${x - reach},${from}L${x + reach},${to}`).join("");
  return { type: "path", layer: "between", name, path, line: { color, width: px(width) } };
}

function namedAxis(terms, range) {
  const [first, last] = range;
  const every = last - first > MOST_NAMES ? Math.ceil((last - first) / 12) : 1;
  const tickvals = [...terms.keys()].filter((x) => x % every === 0 && x >= first && x <= last);
  const [full, short] = [fullName, ({ name }) => name].map((f) => tickvals.map((x) => f(terms[x])));
  // Plotly turns labels only once they overlap, by when "Z4 Z5" and "Z5 Z6" read as one.
  const fit = (texts) => texts.every(({ length }) => (length + 2) * texts.length < LINE_CHARACTERS);
  const ticktext = fit(full) ? full : short;
  const tickangle = fit(ticktext) ? "auto" : -90;
  return { range, tickvals, ticktext, tickangle, autotickangles: [0, -90], showgrid: false };
}

function hover(term) {
  const truth = term.truth == null ? "" : `, truth ${toPrecision(term.truth, term.sd)}`;
  return statement(term) + truth;
}

/** Each kind of term gets its name above it, and a rule to part it from the one before. */
function bands(terms) {
  const kinds = [...grouped([...terms.keys()], (i) => terms[i].letters)];
  if (kinds.length < 2 || kinds.length > MOST_BANDS || terms.length < 2 * kinds.length) {
    return { rules: [] };
  }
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
  return { rules: kinds.slice(1).map(rule), annotations: kinds.map(name) };
}
