// One experiment: which panels it has, and what they are fed.

import { addressOf } from "../core/address.js";
import { experimentPath } from "../core/api.js";
import { h, lasting } from "../core/dom.js";
import { largest, memoised } from "../core/lists.js";
import { Page } from "../core/page.js";
import { described, goalTerms, isFree } from "../core/parameters.js";
import { batches } from "../panels/batches.js";
import { coherence } from "../panels/coherence.js";
import { convergence } from "../panels/convergence.js";
import { curveQuery, curves } from "../panels/curves.js";
import { device } from "../panels/device.js";
import { ellipse } from "../panels/ellipse.js";
import { intervals } from "../panels/intervals.js";
import { parameters } from "../panels/parameters.js";
import { probes } from "../panels/probes.js";
import { recommendation } from "../panels/recommendation.js";
import { summary } from "../panels/summary.js";
import { trace } from "../panels/trace.js";
import { track, tracked } from "../panels/track.js";
import { warnings } from "../panels/warnings.js";
import { tokenForm } from "../shell/token.js";

const PANELS = {
  summary,
  warnings,
  track,
  device,
  convergence,
  recommendation,
  intervals,
  parameters,
  trace,
  ellipse,
  curves,
  coherence,
  probes,
  batches,
};
const CHOICES =
  "colour group letters place baseline search kind sort first second preparation tracked";

/** A panel is made from the page, and is a function from its state to what to show. */
class ExperimentPage extends Page {
  #choices = {};
  #addressTimer;
  #describe = memoised(described);

  constructor(name, choices, signal) {
    super({ signal, pulse: "estimate", plan: () => this.#plan() });
    [this.name, this.path] = [name, experimentPath(name)];
    for (const key of CHOICES.split(" ")) this.#choices[key] = choices[key] ?? "";
    this.set(this.#choices);
  }

  /** Set state that a bookmark should keep. */
  choose(choices) {
    Object.assign(this.#choices, choices);
    this.set(choices);
    // Browsers limit how often the address may change, and a held key is faster than that.
    clearTimeout(this.#addressTimer);
    const address = addressOf(this.name, this.#choices);
    const write = () => this.signal.aborted || history.replaceState(null, "", address);
    this.#addressTimer = setTimeout(write, 200);
  }

  #plan() {
    const { state, path } = this;
    this.poll("estimate", `${path}/estimate`);
    document.title = title(this.name, state);
    if (!state.estimate || state.outage) return;
    this.follow("experiment", path, state.estimate);
    this.poll("batches", `${path}/batches?order=newest&limit=${state.batchLimit ?? 20}`);
    this.poll("recommendations", `${path}/recommendations?limit=8`);
    if (!state.experiment) return;
    if (state.experiment.simulated) {
      this.poll("run", `${path}/simulator/run`);
      const { as_of } = state.estimate; // a drifting device is compared at the same moment
      const when = as_of ? `?${new URLSearchParams({ at: as_of })}` : "";
      this.follow("truth", `${path}/simulator/truth${when}`, state.experiment);
    }
    const truth = state.experiment.simulated ? state.truth : null;
    state.parameters = this.#describe(state.experiment, state.estimate, truth);
    Object.assign(state, followedPair(state));
    this.#followDetails();
  }

  #followDetails() {
    const { estimate, first, second } = this.state;
    const ask = (name, query) =>
      this.follow(name, `${this.path}/${name}?${new URLSearchParams(query)}`, estimate);
    const names = [first, second].filter(Boolean).join();
    ask("history", { parameters: names });
    if (second) ask("covariance", { parameters: names });
    if (tracked(this.state)) ask("track", { parameters: tracked(this.state) });
    const wanted = curveQuery(this.state);
    if (wanted) ask("curves", wanted);
  }
}

/** The two parameters chosen, or else the least certain and one beside it. They then stay. */
function followedPair(state) {
  const named = (name) => state.parameters.find((parameter) => parameter.name === name);
  const first =
    named(state.first) ?? largest(goalTerms(state), ({ sd }) => sd) ?? state.parameters[0];
  if (named(state.second) && state.second !== first.name) return { first: first.name };
  const others = state.parameters.filter((other) => other !== first && isFree(other));
  const near = others.filter((other) => other.qubits.some((q) => first.qubits.includes(q)));
  const alike = near.filter((other) => other.group === first.group);
  const second = largest(alike, ({ sd }) => sd) ?? near[0] ?? others[0];
  return { first: first?.name ?? "", second: second?.name ?? "" };
}

function title(name, { estimate, outage }) {
  const count = estimate?.warnings.length;
  const mark = outage ? "(stale) " : count ? `(${count}) ` : "";
  return `${estimate ? mark : ""}${name} · OBHL`;
}

export function openExperiment(main, name, choices, signal) {
  const page = new ExperimentPage(name, choices, signal);
  const board = lasting(h("div.board"));
  page.show(main, ({ outage, parameters: ready, experimentFailure }) => {
    if (outage?.status === 401) return tokenForm(page);
    if (outage && !outage.mayPass) return missing(outage);
    if (!ready) return experimentFailure && missing(experimentFailure);
    return board;
  });
  for (const [id, make] of Object.entries(PANELS)) {
    const [section, draw] = [lasting(h("section.card", { id })), make(page)];
    board.append(section);
    page.show(section, (state) => state.parameters && draw(state));
  }
  return page;
}

const missing = (failure) =>
  h(
    "section.card.message",
    {},
    h("h2", {}, failure.status === 404 ? "No such experiment" : "The service refused"),
    h("p", {}, failure.message),
    h("a", { href: "#/" }, "All experiments"),
  );
