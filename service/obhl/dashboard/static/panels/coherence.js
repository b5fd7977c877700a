// T1 and T2 of each qubit, and T2* if some qubit's frequency fluctuates.

import { downloadCsv } from "../core/csv.js";
import { h } from "../core/dom.js";
import { titled } from "../core/format.js";
import { LIFETIMES, lifetimeTexts } from "../core/lifetimes.js";
import { hasNames, nameOf } from "../core/names.js";
import { unitsOf } from "../core/parameters.js";
import { button, heading, table } from "../core/widgets.js";

const FIELDS = ["value", "low", "high"];

export const coherence =
  (page) =>
  ({ experiment, estimate: { coherence: qubits } }) => {
    if (!qubits.length) return null;
    const unit = unitsOf(experiment).time;
    const keys = ["t1", "t2", ...(qubits.some((one) => one.t2_star) ? ["t2_star"] : [])];
    const columns = keys.flatMap((key) => [`>${titled(LIFETIMES[key], unit)}`, ">95% interval"]);
    const rows = qubits.map((one) => ({
      key: one.qubit,
      cells: [nameOf(experiment, one.qubit), ...keys.flatMap((key) => cells(one[key]))],
    }));
    const download = () => downloadCsv(`${page.name}-coherence`, csvRows(experiment, qubits, keys));
    return [
      heading("Coherence", button("Download CSV", download)),
      table("Coherence times", ["Qubit", ...columns], rows),
    ];
  };

function cells(lifetime) {
  if (!lifetime) return ["", ""];
  const { value, span } = lifetimeTexts(lifetime);
  return [value, h("span.muted", {}, span)];
}

function csvRows(experiment, qubits, keys) {
  const [unit, named] = [experiment.definition.units?.time, hasNames(experiment)];
  const name = ({ qubit }) => (named ? [nameOf(experiment, qubit)] : []);
  const times = keys.flatMap((time) => FIELDS.map((field) => [time, field]));
  const line = (one) => times.map(([time, field]) => one[time] && (one[time][field] ?? "inf"));
  return [
    ["qubit", "unit", ...times.map((names) => names.join("_")), ...(named ? ["qubit_name"] : [])],
    ...qubits.map((one) => [one.qubit, unit, ...line(one), ...name(one)]),
  ];
}
