// The pieces that panels are made of.

import { h } from "./dom.js";
import { brief, withLocalTimes } from "./format.js";

export const heading = (title, ...tools) =>
  h("header", {}, h("h2", {}, title), h("div.tools", {}, tools));

export const empty = (...text) => h("p.empty", { key: "empty" }, text);
export const caption = (...text) => h("p.caption", { key: "caption" }, text);
export const tag = (text, tone) => h("span.tag", { class: tone }, text);

/** One of the service's messages, which set field names between backticks. */
export const prose = (message) =>
  withLocalTimes(message)
    .split(/`([\w.]+)`/)
    .map((part, i) => (i % 2 ? h("code", {}, part) : part));

/** A service that does not answer at all is the banner's business. */
export const failed = (failure) =>
  failure?.status > 0 &&
  h("p.caption.alarm", { key: "failure" }, `Not up to date. ${failure.message}`);

export const button = (text, onclick, attributes) =>
  h("button", { type: "button", onclick, ...attributes }, text);

/** `options` are `[value, text]` pairs. */
export function menu(label, options, value, choose) {
  const onchange = (event) => choose(event.target.value);
  const items = options.map(([option, text]) => h("option", { value: option }, text));
  return h("select", { key: label, "aria-label": label, value, onchange }, items);
}

export function switches(label, options, value, choose) {
  const one = ([option, text]) =>
    button(text, () => choose(option), { "aria-pressed": option === value });
  return h("div.switches", { key: label, role: "group", "aria-label": label }, options.map(one));
}

/** `keys` are `[class of the swatch, text]` pairs. */
export const legend = (...keys) =>
  keys.filter(Boolean).map(([look, text]) => h("span.key", {}, h("i", { class: look }), text));

export function goalBar({ goal_sd, worst_sd, done }) {
  const share = done ? 100 : (100 * goal_sd) / worst_sd;
  return h(
    "span.meter",
    { role: "progressbar", "aria-label": "Progress to the goal", "aria-valuenow": brief(share, 2) },
    h("i", { class: done && "done", style: { width: `${share}%` } }),
  );
}

/** `columns` are titles; those that start with ">" hold numbers and are set flush right. */
export function table(label, columns, rows) {
  const look = (i) => ({ class: columns[i].startsWith(">") && "number" });
  const titles = columns.map((title, i) => h("th", look(i), title.replace(/^>/, "")));
  const line = ({ cells, ...attributes }) =>
    h(
      "tr",
      attributes,
      cells.map((cell, i) => h("td", look(i), cell)),
    );
  return h(
    "div.scroller",
    { key: label, tabindex: 0, role: "region", "aria-label": label },
    h("table", {}, h("thead", {}, h("tr", {}, titles)), h("tbody", {}, rows.map(line))),
  );
}
