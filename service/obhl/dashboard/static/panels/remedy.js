// The button that revises the definition by a warning's patch.

import { h } from "../core/dom.js";
import { button } from "../core/widgets.js";
import { confirmed } from "../shell/confirm.js";

export function remedyButton(page, patch, { experiment, estimate, writable, remedyBusy }) {
  // Until the refit is in, the warning is still that of the definition before.
  const isOutdated = estimate.revision !== experiment.revision;
  const title = !writable
    ? "This needs the service's writing token"
    : isOutdated
      ? "The definition has been revised since this warning"
      : "Shows the changes first";
  return button("Apply remedy…", () => apply(page, patch), {
    key: "remedy",
    title,
    disabled: !writable || isOutdated,
    "aria-busy": Boolean(remedyBusy),
  });
}

async function apply(page, patch) {
  const agreed = await confirmed({
    question: "Revise the definition?",
    consequence: "These fields are set, and the stored batches are fitted again. No data are lost.",
    details: h("pre", { tabindex: 0 }, changes(patch).join("\n")),
    verb: "Apply",
    tone: "primary",
    signal: page.signal,
  });
  if (agreed) await page.send("remedy", "PATCH", page.path, patch);
}

const isObject = (value) => value !== null && typeof value === "object" && !Array.isArray(value);

/** A line for each field that a merge patch sets or removes. A prior stays on one line. */
export function changes(patch, path = []) {
  return Object.entries(patch).flatMap(([key, value]) => {
    const field = [...path, key];
    if (value === null) return `${field.join(".")} is removed`;
    if (!isObject(value)) return `${field.join(".")} = ${JSON.stringify(value)}`;
    const { mean, sd, ...rest } = value;
    const isPrior = [mean, sd].every(Number.isFinite) && !Object.keys(rest).length;
    return isPrior ? `${field.join(".")} = ${mean} ± ${sd}` : changes(value, field);
  });
}
