// Each drifting parameter against the clock, with its band and its jumps.

import { around, Chart, line, points, px } from "../core/chart.js";
import { h } from "../core/dom.js";
import { clock, counted, fullName, plusMinus, statement, titled } from "../core/format.js";
import { interval } from "../core/parameters.js";
import { empty, failed, heading, legend, menu } from "../core/widgets.js";
import { named } from "./trace.js";

/** Those that the definition lets drift, and any other that is followed. */
const choices = ({ experiment, first }) => {
  const drifting = Object.keys(experiment.definition.drift ?? {});
  return drifting.length ? [...new Set([...drifting, first].filter(Boolean))] : [];
};

/** The name to ask the service for, if the experiment has a track. */
export const tracked = (state) => {
  const names = choices(state);
  return names.includes(state.tracked) ? state.tracked : names[0];
};

export function track(page) {
  const chart = new Chart(page.signal);
  return (state) => {
    const parameter = named(tracked(state), state);
    if (!parameter) return null;
    const { name } = parameter;
    const options = choices(state).map((one) => [one, fullName(named(one, state) ?? { name: one })]);
    const chooser = menu("Tracked parameter", options, name, (tracked) => page.choose({ tracked }));
    const jumps = (state.track?.jumps ?? []).filter((jump) => jump.parameters.includes(name));
    const size = named(`drift/${name}`, state);
    const seconds = state.experiment.definition.drift[name]?.seconds ?? 60;
    const notes = [
      statement(parameter),
      size && `walks ${plusMinus(size)} in ${seconds} s`,
      jumps.length > 0 && counted(jumps.length, "jump"),
    ];
    return [
      heading("Drift", chooser),
      h("p.reading", {}, notes.filter(Boolean).join(" · ")),
      state.track?.means[name]?.length
        ? chart.show(figure(parameter, state.track, jumps))
        : empty(!state.estimate.shots && "It starts with the first batch."),
      h(
        "footer",
        {},
        legend(
          ["band accent", "95% interval, in hindsight"],
          jumps.length > 0 && ["dashed jump", "Jump, at some moment in this span"],
        ),
      ),
      failed(state.trackFailure),
    ];
  };
}

/** Plotly knows no time zones, so it is given the viewer's wall clock. */
function local(time) {
  const date = new Date(time);
  return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, -1);
}

function figure({ name, kind, unit }, { times, means, sds }, jumps) {
  const past = times.map((_, i) => ({ kind, unit, mean: means[name][i], sd: sds[name][i] }));
  const [lows, highs] = [0, 1].map((end) => past.map((one) => interval(one)[end]));
  const hovertext = past.map((one, i) => `${clock(times[i])}: ${plusMinus(one)}`);
  const x = times.map(local);
  const traces = [
    line(x, lows, "--accent", { width: 0 }),
    line(x, highs, "--accent", { width: 0, fill: "tonexty", fillcolor: "--accent-wash" }),
    line(x, means[name], "--accent", { width: 2 }),
    points(x, means[name], "--accent", { size: past.length > 30 ? 3 : 5, hovertext }),
  ];
  // It came at some moment between two batches, and not along the line that joins them.
  const mark = ({ after, time }) => ({
    type: "rect",
    yref: "paper",
    x0: local(after),
    x1: local(time),
    y0: 0,
    y1: 1,
    fillcolor: "--alarm-wash",
    opacity: 0.85,
    line: { color: "--alarm", width: px(1), dash: "dash" },
  });
  const layout = {
    xaxis: { type: "date", title: "Measured at" },
    yaxis: { title: titled(name, unit), range: around([...lows, ...highs]) },
    shapes: jumps.map(mark),
  };
  return { label: `${name} against the clock`, traces, layout };
}
