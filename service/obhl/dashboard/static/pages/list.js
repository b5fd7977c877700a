// Every experiment, one a line.

import { addressOf } from "../core/address.js";
import { hasToken } from "../core/api.js";
import { h } from "../core/dom.js";
import { ago, brief, clock, whole } from "../core/format.js";
import { Page } from "../core/page.js";
import { goalBar, table, tag } from "../core/widgets.js";
import { warningTag } from "../panels/warnings.js";
import { tokenForm } from "../shell/token.js";

const COLUMNS = [
  "Experiment",
  ">Qubits",
  ">Batches",
  ">Shots",
  "Goal",
  "Last activity",
  "Warnings",
];

export function openList(main, signal) {
  document.title = "OBHL";
  const page = new Page({ signal, pulse: "list", plan: () => page.poll("list", "v1/experiments") });
  page.show(main, ({ list, outage, now }) => {
    if (outage?.status === 401) return tokenForm(page);
    if (outage && !outage.mayPass) return h("section.card.message", {}, outage.message);
    if (!list) return null;
    if (!list.experiments.length) return firstSteps();
    const rows = list.experiments.map((experiment) => row(experiment, now));
    return h("section.card.experiments", {}, table("Experiments", COLUMNS, rows));
  });
  return page;
}

function row(experiment, now) {
  const { name, simulated, last_activity, warnings, pending } = experiment;
  const cells = [
    [h("a", { href: addressOf(name) }, name), simulated && tag("Simulated", "simulated")],
    whole(experiment.qubits),
    [pending > 0 && tag(`${whole(pending)} pending`), whole(experiment.batches)],
    whole(experiment.shots),
    progress(experiment.progress),
    h("time", { title: clock(last_activity) }, ago(last_activity, now)),
    warnings.length ? [...new Set(warnings)].map(warningTag) : h("span.muted", {}, "None"),
  ];
  return { key: name, cells };
}

function progress(made) {
  if (!made.goal_sd) return h("span.muted", {}, "No goal");
  const ratio = brief(made.worst_sd / made.goal_sd, 2);
  return [goalBar(made), made.done ? "Reached" : `sd ${ratio} × goal`];
}

function firstSteps() {
  const service = new URL(".", location).href.replace(/\/$/, "");
  const example = `from obhl_client import Client

Client("${service}").create({
    "name": "first",
    "qubits": 4,
    "hamiltonian": {"family": {"graph": "chain"}, "sd": 1},
    "preparations": {
        "neel": {"kind": "quench", "state": "0101"},
        "mixed": {"kind": "quench", "state": "+r-l"},
    },
    "lab": {"times": [0.1, 0.2, 0.4, 0.8]},
    "goal": {"sd": 0.01},
    "simulator": {"seed": 1},
})`;
  return h(
    "section.card.message.wide",
    {},
    h("h2", {}, "No experiments yet"),
    h("p", {}, "Run this in Python to make a simulated one. It appears here, ready to be started."),
    h("pre", { tabindex: 0 }, example),
    hasToken() && h("p", {}, "The client takes the service's token from OBHL_TOKEN."),
    h(
      "p",
      {},
      "For a real device, leave out the simulator and post its counts. Any language will do: see ",
      h("a", { href: "docs" }, "the API"),
      ".",
    ),
  );
}
