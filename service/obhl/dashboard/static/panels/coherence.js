// T1 and T2 of each qubit.

import { downloadCsv } from "../core/csv.js";
import { h } from "../core/dom.js";
import { brief, titled, toPrecision } from "../core/format.js";
import { unitsOf, Z_95 } from "../core/parameters.js";
import { button, heading, table } from "../core/widgets.js";

const FIELDS = ["value", "low", "high"];

export const coherence =
  (page) =>
  ({ experiment, estimate }) => {
    if (!estimate.coherence.length) return null;
    const unit = unitsOf(experiment).time;
    const columns = ["T1", "T2"].flatMap((name) => [`>${titled(name, unit)}`, ">95% interval"]);
    const rows = estimate.coherence.map(({ qubit, t1, t2 }) => ({
      key: qubit,
      cells: [qubit, ...cells(t1), ...cells(t2)],
    }));
    const download = () => downloadCsv(`${page.name}-coherence`, csvRows(experiment, estimate));
    return [
      heading("Coherence", button("Download CSV", download)),
      table("T1 and T2", ["Qubit", ...columns], rows),
    ];
  };

/** Null is longer than the data can tell. */
function cells(lifetime) {
  if (!lifetime) return ["", ""];
  const { value, low, high } = lifetime;
  const sd = value == null ? low : (value - low) / Z_95;
  const write = (time) => (time == null ? "∞" : sd ? toPrecision(time, sd) : brief(time, 4));
  const span = high == null && low != null ? `> ${write(low)}` : `${write(low)} – ${write(high)}`;
  return [
    value == null && low != null ? "–" : write(value),
    h("span.muted", {}, sd ? span : "fixed"),
  ];
}

function csvRows({ definition }, { coherence: qubits }) {
  const times = ["t1", "t2"].flatMap((time) => FIELDS.map((field) => [time, field]));
  const line = (one) => times.map(([time, field]) => one[time] && (one[time][field] ?? "inf"));
  return [
    ["qubit", "unit", ...times.map((names) => names.join("_"))],
    ...qubits.map((one) => [one.qubit, definition.units?.time, ...line(one)]),
  ];
}
