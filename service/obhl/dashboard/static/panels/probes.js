// How much each probe has been measured, and how well the model fits it.

import { h } from "../core/dom.js";
import { probeName, pValue, whole } from "../core/format.js";
import { heading, table } from "../core/widgets.js";

const COLUMNS = ["Probe", "Used as", ">Shots", ">Unused", ">χ²/dof"];

export const probes =
  () =>
  ({ estimate }) =>
    estimate.probes.length > 0 && [
      heading("Probes"),
      table("Probes", COLUMNS, estimate.probes.map(row)),
    ];

function row(probe) {
  const name = probeName(probe);
  const { factor, simulated_by, shots, shots_used, misfit } = probe;
  const cells = [
    name,
    h("span.muted", {}, [factor ?? "not yet", ...(simulated_by ?? [])].join(", ")),
    whole(shots),
    shots > shots_used ? whole(shots - shots_used) : h("span.muted", {}, "0"),
    misfit && h("span", { title: pValue(misfit.p_value) }, misfit.ratio.toFixed(2)),
  ];
  return { key: name, cells };
}
