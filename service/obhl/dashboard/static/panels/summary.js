// The answers at a glance, and the switch of a simulated run.

import { h } from "../core/dom.js";
import { forecast, pace } from "../core/forecast.js";
import * as write from "../core/format.js";
import { goalTerms, hasLapsed, interval, isFree, sharedUnit } from "../core/parameters.js";
import { button, goalBar } from "../core/widgets.js";

const RUN = { batches: 100, pause: 1 };
const DOUBTS = ["model_misfit", "impossible_data", "drift", "unchecked"];

export const summary = (page) => (state) => [
  uncertainty(state),
  goal(state),
  data(state),
  fit(state),
  state.experiment.simulated && simulation(page, state),
];

const tile = (title, figure, ...notes) =>
  h(
    "div.tile",
    { key: title },
    h("h2", {}, title),
    h("p.figure", {}, figure),
    notes.map((note) => note && h("p.caption", {}, note)),
  );

const small = (text) => text && h("small", {}, ` ${text}`);

function uncertainty(state) {
  const { progress, as_of } = state.estimate;
  const { worst_sd, rms_sd } = progress;
  const terms = goalTerms(state);
  const noun = state.experiment.definition.goal?.terms ? "goal term" : "coupling";
  return tile(
    as_of ? `Largest sd, as of ${write.clock(as_of)}` : "Largest sd",
    [write.toPrecision(worst_sd), small(sharedUnit(terms))],
    `rms ${write.toPrecision(rms_sd)} over ${write.counted(terms.length, noun)}`,
  );
}

function goal(state) {
  const { progress, shots, warnings } = state.estimate;
  if (!progress.goal_sd) return tile("Goal", muted("None"), "Set a goal to get a forecast.");
  const sd = write.withUnit(write.brief(progress.goal_sd), sharedUnit(goalTerms(state)));
  const title = `Goal: sd ${sd}`;
  if (progress.done && hasLapsed(state)) {
    return tile(title, "Lapsed", `Drift undid it at ${write.clock(progress.valid_until)}`);
  }
  const bar = goalBar(progress);
  if (progress.done) {
    const doubt = warnings.some(({ code }) => DOUBTS.includes(code));
    const until = progress.valid_until && `until ${write.clock(progress.valid_until)}`;
    return tile(title, "Reached", [bar, doubt ? "but see the warnings" : until]);
  }
  const end = forecast(state);
  const ratio = write.brief(progress.worst_sd / progress.goal_sd, 2);
  if (!end) return tile(title, [ratio, small("× the goal")], [bar, "no forecast"]);
  const left = end.shots - shots;
  const rate = !state.outage && pace(state.batches?.batches ?? [], state.now);
  const basis = end.planned ? "following the advice" : "with more of the same";
  return tile(
    title,
    [`≈ ${write.inWords(left)}`, small("shots to go")],
    [bar, rate ? `≈ ${write.duration(left / rate)} at this pace` : basis],
  );
}

function data({ estimate, batches, now }) {
  const { shots, shots_used, pending, activity } = estimate;
  const last = batches?.batches[0];
  const notes = [
    write.counted(estimate.batches, "batch", "batches"),
    pending > 0 && `${write.whole(pending)} pending`,
    shots_used < shots && `${write.whole(shots - shots_used)} shots unused`,
    activity && doing(activity, now),
    last && !pending && `last one ${write.ago(last.received_at, now)}`,
  ];
  return tile("Shots", write.whole(shots), notes.filter(Boolean).join(" · "));
}

function doing({ stage, steps, total, since }, now) {
  const count = total ? `${write.whole(steps)} of ${write.whole(total)}` : `step ${steps}`;
  return `${stage}, ${count}, begun ${write.ago(since, now)}`;
}

function fit({ estimate: { misfit, settled, warnings, batches } }) {
  const title = "χ² per degree of freedom";
  if (!misfit) {
    const why = batches ? "No usable data yet." : "No batches yet: this is the prior.";
    return tile(title, muted("No fit"), why);
  }
  const contradicted = warnings.some(({ code }) => code === "model_misfit");
  const verdict = contradicted ? "the model does not fit" : settled ? "settled" : "not yet settled";
  return tile(
    title,
    h("span", { class: contradicted && "alarm" }, misfit.ratio.toFixed(2)),
    `${write.pValue(misfit.p_value)} · ${verdict}`,
  );
}

function simulation(page, { run, runBusy, writable, parameters }) {
  const running = run?.state === "running";
  const toggle = () =>
    running
      ? page.send("run", "DELETE", `${page.path}/simulator/run`)
      : page.send("run", "POST", `${page.path}/simulator/run`, RUN);
  const looks = { class: !running && "primary", "aria-busy": Boolean(runBusy) };
  const text = running ? "Stop run" : "Start run";
  const control = button(text, toggle, { ...looks, disabled: !writable || !run });
  return tile("Simulated run", [control, run && runState(run)], coverage(parameters));
}

function runState({ state, batches, planned, message }) {
  const words = { idle: "", running: `batch ${batches} of ${planned}` };
  return h(
    "small",
    { title: message, class: state === "failed" && "alarm" },
    words[state] ?? state,
  );
}

function coverage(parameters) {
  const known = parameters.filter((p) => p.kind === "coupling" && isFree(p) && p.truth != null);
  const inside = known.filter((p) => interval(p)[0] <= p.truth && p.truth <= interval(p)[1]);
  const [hits, tries] = [inside, known].map(({ length }) => write.whole(length));
  return known.length > 0 && `Truth inside ${hits} of ${tries} intervals`;
}

const muted = (text) => h("span.muted", {}, text);
