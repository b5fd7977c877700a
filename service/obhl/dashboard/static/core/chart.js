// A Plotly chart that follows the theme, keeps the user's zoom and takes all labels as plain text.

import { h, lasting, onResize, rem, render } from "./dom.js";
import { extent } from "./lists.js";
import { button } from "./widgets.js";

const AXES = ["xaxis", "yaxis"];
const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false };
const ENTITIES = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

let library = null;

/** It is large, so it waits for the first chart, by when the numbers and the map are drawn. */
function loadPlotly() {
  library ??= new Promise((resolve) => {
    const script = document.createElement("script");
    script.src = "dashboard/plotly.min.js";
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      script.remove();
      library = null;
      setTimeout(() => resolve(loadPlotly()), 3000);
    };
    document.head.append(script);
  });
  return library;
}

export class Chart {
  #plot = lasting(h("div.plot", { role: "img" }));
  #node = lasting(h("div.chart"));
  #figure = null;
  #zoom = {};
  #waiting = false;
  #size = "";
  #signal;

  constructor(signal) {
    this.#signal = signal;
    onResize(this.#node, signal, () => this.#size !== this.#measure().join() && this.#schedule());
    addEventListener("themechange", () => this.#schedule(), { signal });
    signal.addEventListener("abort", () => window.Plotly?.purge(this.#plot));
  }

  /**
   * Returns the element. Colours name the theme's variables, like "--accent". The zoom lasts while
   * `label` does. `pick` gets the index of a clicked point. In place of `traces` and `layout`,
   * `within(range)` may give both, to suit the range of x that is zoomed to.
   */
  show(figure) {
    if (figure.label !== this.#figure?.label) this.#zoom = {};
    this.#figure = figure;
    this.#plot.setAttribute("aria-label", figure.label);
    this.#schedule();
    return this.#node;
  }

  #measure = () => [this.#node.clientWidth, this.#node.clientHeight];

  async #schedule() {
    if (this.#waiting || !this.#figure) return;
    this.#waiting = true;
    this.#node.setAttribute("aria-busy", true);
    const Plotly = await loadPlotly();
    await new Promise(requestAnimationFrame);
    // Each chart gets a task of its own, so that the page answers in between.
    await new Promise((resume) => setTimeout(resume));
    // A redraw would end the drag that is choosing a zoom.
    while (this.#plot._dragging) await new Promise((resume) => setTimeout(resume, 100));
    this.#waiting = false;
    if (!this.#signal.aborted && this.#node.isConnected) await this.#draw(Plotly);
    this.#node.setAttribute("aria-busy", this.#waiting);
  }

  async #draw(Plotly) {
    const [width, height] = this.#measure();
    this.#size = [width, height].join();
    const zoomed = Object.keys(this.#zoom).length > 0;
    const reset = button("Reset zoom", () => this.#rezoom({}), { class: "reset" });
    render(this.#node, this.#plot, zoomed && reset);
    const given = this.#figure.within?.(this.#zoom.xaxis) ?? this.#figure;
    const layout = { ...styled(given.layout), width, height };
    for (const [axis, range] of Object.entries(this.#zoom)) {
      layout[axis] = { ...layout[axis], range, autorange: false };
      if (layout[axis].type === "log") layout[axis].tickmode = "auto";
    }
    const isNew = !this.#plot.on;
    const theme = getComputedStyle(document.documentElement);
    const figure = prepared({ data: given.traces.filter(Boolean), layout }, theme);
    await Plotly.react(this.#plot, figure.data, figure.layout, CONFIG);
    if (isNew) this.#listen();
  }

  #listen() {
    this.#plot.on("plotly_click", ({ points }) => this.#figure.pick?.(points[0].pointIndex));
    this.#plot.on("plotly_doubleclick", () => this.#rezoom({}));
    this.#plot.on("plotly_relayout", (changes) => {
      const moved = AXES.filter((axis) => Object.keys(changes).some((key) => key.startsWith(axis)));
      const ranges = moved.map((axis) => [axis, [...this.#plot.layout[axis].range]]);
      if (ranges.length) this.#rezoom({ ...this.#zoom, ...Object.fromEntries(ranges) });
    });
  }

  #rezoom(zoom) {
    this.#zoom = zoom;
    this.#schedule();
  }
}

function styled({ xaxis, yaxis, yaxis2, ...layout }) {
  const em = rem();
  const font = { family: getComputedStyle(document.body).fontFamily, size: 0.82 * em };
  const axis = ({ title, ...rest }) => ({
    title: { text: title, standoff: 0.6 * em, font },
    gridcolor: "--grid",
    linecolor: "--line",
    zerolinecolor: "--line",
    zeroline: false,
    automargin: true,
    ticklabelstandoff: Math.round(0.3 * em),
    exponentformat: "power",
    minexponent: 4,
    ...rest,
  });
  return {
    font: { ...font, color: "--muted" },
    margin: {
      l: 4.4 * em,
      r: 0.8 * em,
      t: (layout.annotations ? 1.4 : 0.4) * em,
      b: (xaxis.title ? 3.3 : 2) * em,
    },
    paper_bgcolor: "--card",
    plot_bgcolor: "--card",
    showlegend: false,
    hovermode: "closest",
    hoverlabel: { bgcolor: "--card", bordercolor: "--muted", font: { ...font, color: "--ink" } },
    xaxis: axis({ showline: true, ...xaxis }),
    yaxis: axis(yaxis),
    yaxis2: yaxis2 && axis(yaxis2),
    ...layout,
  };
}

/** A copy with the theme's colours filled in, and with markup escaped, as Plotly would obey it. */
function prepared(value, theme, key = "") {
  if (typeof value === "string") {
    if (key.endsWith("color")) return theme.getPropertyValue(value).trim();
    return value.replace(/[&<>]/g, (character) => ENTITIES[character]);
  }
  if (Array.isArray(value)) return value.map((item) => prepared(item, theme, key));
  if (value === null || typeof value !== "object") return value;
  const given = Object.entries(value).filter(([, item]) => item !== undefined);
  return Object.fromEntries(given.map(([name, item]) => [name, prepared(item, theme, name)]));
}

/** A size in pixels at the usual type size, grown for a wall screen. */
export const px = (size) => (size * rem()) / 14;

export const line = (x, y, color, { width = 1.5, dash, ...more } = {}) => ({
  x,
  y,
  mode: "lines",
  line: { color, width: px(width), dash, simplify: false },
  hoverinfo: "skip",
  ...more,
});

/** With `hovertext`, the points answer the pointer. */
export const points = (x, y, color, { size = 6, symbol, ...more } = {}) => ({
  x,
  y,
  mode: "markers",
  marker: { color, size: px(size), symbol, line: { color, width: symbol ? px(1.3) : 0 } },
  hoverinfo: more.hovertext ? "text" : "skip",
  ...more,
});

/** A dashed level across the whole chart, as a shape of the layout. */
export const level = (y, color) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color, width: px(1.3), dash: "dash" },
});

/** A range that holds `values`, with a little to spare. */
export function around(values) {
  const [low, high] = extent(values);
  const spare = 0.06 * (high - low || Math.abs(high) || 1);
  return [low - spare, high + spare];
}

/** A logarithmic axis that holds `low` to `high`, labelled by `write` at round numbers. */
export function logAxis(title, [low, high], write) {
  const spare = Math.max(0.06 * Math.log10(high / low), (0.7 - Math.log10(high / low)) / 2);
  const range = [Math.log10(low) - spare, Math.log10(high) + spare];
  const decades = range[1] - range[0];
  const digits = decades > 3 ? [1] : decades > 2 ? [1, 3] : [1, 2, 5];
  const tickvals = [];
  for (let power = Math.floor(range[0]); power <= range[1]; power += Math.ceil(decades / 8)) {
    tickvals.push(...digits.map((digit) => digit * 10 ** power));
  }
  return { title, type: "log", range, tickvals, ticktext: tickvals.map((tick) => write(tick)) };
}
