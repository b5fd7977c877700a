// The estimate's parameters, with what the panels need to know of each.

import { Z_95 } from "./format.js";
import { grouped, unique } from "./lists.js";
import { nameOf, namesOf, someOf } from "./names.js";

const TERM = /^[XYZN]\d+( [XYZN]\d+)*$/;

const SIZES = ["fluctuation", "drift"];

const GROUPS = {
  coupling: "Couplings",
  rate: "Rates",
  fluctuation: "Fluctuations",
  time_offset: "Time offset",
  preparation: "Preparation errors",
  readout: "Readout errors",
  parameter: "Named parameters",
  derived: "Derived parameters",
  drift: "Sizes of drift",
};

export function unitsOf(experiment) {
  const { frequency, time } = experiment.definition.units ?? {};
  const [f, t] = [frequency, time].map((unit) => unit?.replace("us", "µs") ?? "");
  return { coupling: f, control: f, rate: t && `1/${t}`, time_offset: t, time: t };
}

/**
 * Adds `unit`, `truth`, `group` (what is drawn together) and `letters` ("XY" for "X0 Y1"). If the
 * lab names its qubits, `names` lists those that it acts on, and `on` says them briefly.
 */
export function described(experiment, estimate, truth) {
  const units = unitsOf(experiment);
  return estimate.parameters.map((parameter) => {
    const { name, kind } = parameter;
    const parts = name.split("/");
    const isTerm = kind === "coupling" || kind === "control";
    const isSizeOfTerm = SIZES.includes(kind) && TERM.test(parts.at(-1));
    const names = namesOf(experiment, parameter.qubits);
    return {
      ...parameter,
      names,
      on: someOf(names),
      unit: units[isSizeOfTerm ? "coupling" : kind] ?? "",
      truth: truth?.truth[name],
      group:
        kind === "control" ? `Control ${parts.slice(0, -1).join("/")}` : (GROUPS[kind] ?? kind),
      // Numbered names, such as gain_3 and gain_4, are of one kind.
      letters: isTerm ? parts.at(-1).replace(/[\d ]/g, "") : parts[0].replace(/(_\d+)+$/, ""),
    };
  });
}

export const isFree = (parameter) => parameter.prior_sd > 0;

/** The 95% interval. That of a size stops at 0. */
export const interval = ({ kind, mean, sd }) => [
  Math.max(mean - Z_95 * sd, SIZES.includes(kind) ? 0 : -Infinity),
  mean + Z_95 * sd,
];

/** How far the data have moved it, in prior sds. */
export const shift = (p) => (isFree(p) ? (p.mean - p.prior_mean) / p.prior_sd : 0);

export function goalTerms({ experiment, parameters }) {
  const named = experiment.definition.goal?.terms;
  const names = new Set(named);
  return parameters.filter((p) => (named ? names.has(p.name) : p.kind === "coupling"));
}

/** The unit that all share, if they do. */
export function sharedUnit(parameters) {
  const units = unique(parameters.map((parameter) => parameter.unit));
  return units.length === 1 ? units[0] : "";
}

/** The chosen group and kind of term, with the alternatives. What is gone gives way to a default. */
export function chosenTerms({ parameters, group, letters }) {
  const groups = grouped(parameters, (parameter) => parameter.group);
  if (!groups.has(group)) [group] = groups.keys();
  const byLength = ([a], [b]) => a.length - b.length || a.localeCompare(b);
  const kinds = new Map([...grouped(groups.get(group) ?? [], (p) => p.letters)].sort(byLength));
  if (!kinds.has(letters)) letters = "";
  const terms = kinds.get(letters) ?? [...kinds.values()].flat();
  return { group, groups: [...groups.keys()], letters, kinds: [...kinds.keys()], terms };
}

/** A place is a qubit, "3", or a bond, "3-4". */
export const placeOf = (qubits) => [...qubits].sort((a, b) => a - b).join("-");
export function placeName(experiment, place) {
  const names = place.split("-").map((label) => nameOf(experiment, label));
  return `${names.length > 1 ? "Bond" : "Qubit"} ${names.join("–")}`;
}

/** Those that act on every qubit of `place`. */
export function actingOn(place, parameters) {
  if (!place) return parameters;
  const qubits = place.split("-").map(Number);
  return parameters.filter((parameter) => qubits.every((q) => parameter.qubits.includes(q)));
}

/** Whether drift has undone the goal since the estimate reached it. */
export const hasLapsed = ({ estimate, now }) =>
  new Date(estimate.progress.valid_until ?? NaN) < now;
