// Qubits as the lab calls them. One without a name in `qubit_names` goes by its label.

import { ranges } from "./format.js";

export const hasNames = ({ definition }) => Object.keys(definition.qubit_names ?? {}).length > 0;

export const nameOf = ({ definition }, label) =>
  Object.hasOwn(definition.qubit_names ?? {}, label) ? definition.qubit_names[label] : `${label}`;

/** In the order of a term's factors. Empty if the experiment names no qubit. */
export const namesOf = (experiment, labels) =>
  hasNames(experiment) ? [...labels].sort((a, b) => a - b).map((q) => nameOf(experiment, q)) : [];

/** "A1, B2, C3 and 4 more". */
export const someOf = (names, most = 4) =>
  names.length > most + 1
    ? `${names.slice(0, most).join(", ")} and ${names.length - most} more`
    : names.join(", ");

/** By name, or else as "2–4, 9". */
export const qubitList = (experiment, labels, most) =>
  hasNames(experiment) ? someOf(namesOf(experiment, labels), most) : ranges(labels);
