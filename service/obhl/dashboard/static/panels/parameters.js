// Every parameter in a table. Only the rows in view exist, so thousands cost no more than ten.

import { downloadCsv } from "../core/csv.js";
import { h, lasting, onResize, rem } from "../core/dom.js";
import { counted, meanText, plusMinus, toPrecision, whole } from "../core/format.js";
import { clamp, extent, memoised, unique } from "../core/lists.js";
import { hasNames } from "../core/names.js";
import { actingOn, interval, isFree, shift } from "../core/parameters.js";
import { button, heading, menu } from "../core/widgets.js";
import { placeChip } from "./choosers.js";
import { matching } from "./search.js";

const ROW_REMS = 2;
const SPARE_ROWS = 30;
const collator = new Intl.Collator("en", { numeric: true });

const at = (value, p) => toPrecision(value, p.sd);
const COLUMNS = {
  name: { title: "Parameter", text: (p) => p.name, isText: true },
  qubits: { title: "Qubits", text: (p) => p.on, isText: true, needs: (p) => p.on },
  mean: { title: "Mean", text: meanText, size: (p) => p.mean, aligned: true },
  sd: {
    title: "sd",
    text: (p) => (isFree(p) ? toPrecision(p.sd) : "fixed"),
    size: (p) => p.sd,
    aligned: true,
  },
  unit: { title: "Unit", text: (p) => p.unit, isText: true, needs: (p) => p.unit },
  prior: {
    title: "Prior",
    text: (p) => plusMinus({ mean: p.prior_mean, sd: p.prior_sd }),
    size: (p) => p.prior_mean,
  },
  shift: {
    title: "Shift",
    help: "From the prior mean, in prior sds",
    text: (p) => (isFree(p) ? toPrecision(shift(p), 1) : ""),
    size: (p) => Math.abs(shift(p)),
  },
  truth: {
    title: "Truth",
    text: (p) => (p.truth == null ? "" : at(p.truth, p)),
    size: (p) => p.truth ?? 0,
    needs: (p) => p.truth != null,
    aligned: true,
  },
};
const CSV_FIELDS = ["name", "kind", "unit", "mean", "sd", "prior_mean", "prior_sd"];

export function parameters(page) {
  const scroller = lasting(h("div.scroller.virtual", { tabindex: -1 }));
  const select = memoised(selected);
  const rowsOf = (s) => select(s.parameters, s.search, s.kind, s.place, s.sort);
  const rowHeight = () => Math.round(ROW_REMS * rem());
  const locate = () =>
    page.set({
      topRow: Math.floor(scroller.scrollTop / rowHeight()),
      rowsInView: Math.ceil(scroller.clientHeight / rowHeight()),
    });
  scroller.onscroll = locate;
  onResize(scroller, page.signal, locate);

  function onkeydown(event) {
    const rows = rowsOf(page.state);
    const index = stepped(event, rows, page.state);
    if (index === undefined) return;
    event.preventDefault();
    page.choose({ [event.shiftKey ? "second" : "first"]: rows[index].name });
    const [top, header] = [index * rowHeight(), 2 * rowHeight()];
    scroller.scrollTop = clamp(scroller.scrollTop, top + header - scroller.clientHeight, top);
  }
  page.show(scroller, (state) => {
    return state.parameters && grid(page, state, rowsOf(state), rowHeight(), onkeydown);
  });

  const narrow = (choices) => {
    scroller.scrollTop = 0;
    page.choose(choices);
  };
  return (state) => {
    const [rows, total] = [rowsOf(state), counted(state.parameters.length, "parameter")];
    const count =
      rows.length < state.parameters.length ? `${whole(rows.length)} of ${total}` : total;
    const download = () => downloadCsv(page.name, csvRows(rows, state.experiment));
    return [
      heading("Parameters", filters(page, state, narrow), button("Download CSV", download)),
      scroller,
      h(
        "footer",
        {},
        h("span", { role: "status" }, count),
        h("span.hint", {}, "Click a row to follow it, and shift-click a second to compare."),
      ),
    ];
  };
}

function selected(all, search, kind, place, sort) {
  const ofKind = all.filter((parameter) => parameter.kind === kind);
  const rows = matching(search, actingOn(place, ofKind.length ? ofKind : all));
  const key = sort.replace(/^-/, "");
  if (!Object.hasOwn(COLUMNS, key)) return rows;
  const [{ size, text }, sign] = [COLUMNS[key], sort === key ? 1 : -1];
  const order = size ? (a, b) => size(a) - size(b) : (a, b) => collator.compare(text(a), text(b));
  return rows.sort((a, b) => sign * order(a, b));
}

function filters(page, state, narrow) {
  const kinds = unique(state.parameters.map(({ kind }) => kind));
  const options = [["", "All kinds"], ...kinds.map((kind) => [kind, kind.replace("_", " ")])];
  const kind = kinds.includes(state.kind) ? state.kind : "";
  return [
    placeChip(page, state),
    h("input", {
      type: "search",
      "aria-label": "Search parameters",
      placeholder: "Search: Z3, ZZ, decay",
      spellcheck: "false",
      value: state.search,
      oninput: ({ target }) => narrow({ search: target.value }),
    }),
    kinds.length > 1 && menu("Kind of parameter", options, kind, (kind) => narrow({ kind })),
  ];
}

/** The row that a key leads to, if it leads anywhere. */
function stepped(event, rows, { first, second, rowsInView }) {
  if (event.target !== event.currentTarget || !rows.length) return undefined;
  const far = Math.max(rowsInView - 2, 1);
  const steps = { ArrowDown: 1, ArrowUp: -1, PageDown: far, PageUp: -far, End: 1e9, Home: -1e9 };
  const from = rows.findIndex(({ name }) => name === (event.shiftKey ? second : first));
  let to = from + steps[event.key];
  if (event.shiftKey && rows[to]?.name === first) to += Math.sign(steps[event.key]);
  return Number.isNaN(to) ? undefined : clamp(to, 0, rows.length - 1);
}

function grid(page, state, rows, rowHeight, onkeydown) {
  const { topRow = 0, rowsInView = 20, first, second, parameters: all } = state;
  const columns = Object.entries(COLUMNS).filter(([, { needs }]) => !needs || all.some(needs));
  const start = Math.max(Math.min(topRow, rows.length - rowsInView) - SPARE_ROWS, 0);
  const shown = rows.slice(start, start + rowsInView + 2 * SPARE_ROWS);
  const places = extent(shown.map((parameter) => decimals(at(parameter.mean, parameter))))[1];
  const gap = (key, count) =>
    h("tr.gap", { key, "aria-hidden": true, style: { height: `${count * rowHeight}px` } });
  const row = (parameter, i) =>
    h(
      "tr",
      {
        key: parameter.name,
        id: parameter.name === first && "followed-row",
        class: parameter.name === second && "second",
        "aria-rowindex": start + i + 2,
        "aria-selected": parameter.name === first,
        onmousedown: (event) => event.shiftKey && event.preventDefault(),
        onclick: (event) => page.choose({ [event.shiftKey ? "second" : "first"]: parameter.name }),
      },
      columns.map(([key, column]) => cell(key, column, parameter, places)),
    );
  return h(
    "table",
    {
      role: "grid",
      tabindex: 0,
      "aria-label": "Parameters. Arrow keys choose one, and with Shift a second.",
      "aria-rowcount": rows.length + 1,
      "aria-activedescendant": (shown.some(({ name }) => name === first) && "followed-row") || null,
      style: { "--row": `${rowHeight}px` },
      onkeydown,
    },
    h(
      "thead",
      {},
      h(
        "tr",
        {},
        columns.map((column) => title(page, state.sort, column)),
      ),
    ),
    h("tbody", {}, gap("^", start), shown.map(row), gap("$", rows.length - start - shown.length)),
  );
}

const cellLook = (key, { isText }) => ({ class: isText ? key : `${key} number` });
const decimals = (text) => text.split(".")[1]?.length ?? -0.5;

/** Padding for the digits that a number lacks puts the decimal points in line. */
function cell(key, column, parameter, places) {
  const text = column.text(parameter);
  const style = column.aligned && { "--short": clamp(places - decimals(text), 0, 4) };
  return h("td", { ...cellLook(key, column), style, title: key === "qubits" && text }, text);
}

/** Clicks go round: the likelier order, its reverse, the model's own. */
function title(page, sort, [key, column]) {
  const orders = column.isText ? [key, `-${key}`, ""] : [`-${key}`, key, ""];
  const next = orders[orders.slice(0, 2).indexOf(sort) + 1];
  const direction = sort === key ? "ascending" : sort === `-${key}` ? "descending" : null;
  return h(
    "th",
    { ...cellLook(key, column), "aria-sort": direction },
    button(column.title, () => page.choose({ sort: next }), { title: column.help }),
  );
}

function csvRows(rows, experiment) {
  const columns = Object.entries({
    ...Object.fromEntries(CSV_FIELDS.map((field) => [field, (p) => p[field]])),
    unit: (p) => p.unit.replace("µ", "u"),
    low_95: (p) => interval(p)[0],
    high_95: (p) => interval(p)[1],
    ...(experiment.simulated && { simulated_truth: (p) => p.truth }),
    ...(hasNames(experiment) && { qubit_names: (p) => p.names.join(", ") }),
  });
  return [columns.map(([name]) => name), ...rows.map((p) => columns.map(([, read]) => read(p)))];
}
