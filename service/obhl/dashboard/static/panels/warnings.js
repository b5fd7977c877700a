// What is wrong, in plain words.

import { h } from "../core/dom.js";
import { clock } from "../core/format.js";
import { qubitList } from "../core/names.js";
import { button, prose, tag } from "../core/widgets.js";
import { remedyButton } from "./remedy.js";

const MOST_NAMES = 6;
const MOST_QUBITS = 12;

/** "alarm" means that the error bars cannot be trusted, "caution" that they say less than hoped. */
const KNOWN = new Map([
  ["model_misfit", ["The model does not fit", "alarm"]],
  ["impossible_data", ["No device can give these data", "alarm"]],
  ["drift", ["The device has drifted", "alarm"]],
  ["update_failed", ["The last update failed", "alarm"]],
  ["not_settled", ["The fit has not settled", "alarm"]],
  ["jump", ["The device has jumped", "caution"]],
  ["unchecked", ["The model is unchecked", "caution"]],
  ["ambiguous", ["Several fits are possible", "caution"]],
  ["scale_from_prior", ["The scale rests on the prior", "caution"]],
  ["unidentified", ["Some parameters are unmoved", "caution"]],
  ["times_too_sparse", ["Times are too far apart", "caution"]],
  ["unused_records", ["Some records are unused", "caution"]],
]);

const headline = (code) => KNOWN.get(code) ?? [code.replaceAll("_", " "), "caution"];

export const warningTag = (code) => tag(...headline(code));

export const warnings = (page) => (state) => {
  const { estimate, run } = state;
  const items = estimate.warnings.map((warning) => {
    const [title, tone] = headline(warning.code);
    const remedy = warning.patch && remedyButton(page, warning.patch, state);
    return { title, tone, body: [prose(warning.message), details(page, warning, state)], remedy };
  });
  if (run?.state === "failed") {
    items.push({ title: "The simulated run failed", tone: "caution", body: run.message });
  }
  items.sort((a, b) => a.tone.localeCompare(b.tone));
  const item = ({ title, tone, body, remedy }) =>
    h("li", { key: title, class: tone }, h("strong", {}, title), h("p", {}, body), remedy);
  return items.length > 0 && h("ul", { "aria-label": "Warnings" }, items.map(item));
};

function details(page, { qubits, since, parameters: names }, { experiment, parameters }) {
  const known = (name) => parameters.some((parameter) => parameter.name === name);
  const link = (name) => {
    const follow = () => {
      page.choose({ first: name });
      document.getElementById("trace").scrollIntoView({ block: "nearest" });
    };
    return button(name, follow, { key: name, class: "chip", title: "Show its history" });
  };
  const noun = qubits?.length === 1 ? "Qubit" : "Qubits";
  return [
    qubits?.length > 0 && tag(`${noun} ${qubitList(experiment, qubits, MOST_QUBITS)}`),
    since && tag(`Since ${clock(since)}`),
    names?.slice(0, MOST_NAMES).filter(known).map(link),
  ];
}
