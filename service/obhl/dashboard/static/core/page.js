// A page's state, the feeds that fill it, and the parts that are drawn from it.

import { request, serviceTime } from "./api.js";
import { h, render } from "./dom.js";
import { Feed } from "./feed.js";

const POLL = 1000;
const TICKS_WHILE_HIDDEN = 15;
const PATIENCE_SECONDS = 10;

export class Page {
  /** Each feed `name` fills `state[name]` and `state[name + "Failure"]`. */
  state = { now: serviceTime() };
  /** When the feed named `pulse` last answered. */
  heardAt = null;
  #feeds = new Map();
  #parts = [];
  #tick = 0;
  #scheduled = false;
  #plan;
  #pulse;

  /** `plan(page)` runs before each redraw, and says what to poll and to follow. */
  constructor({ plan, pulse, signal }) {
    [this.#plan, this.#pulse, this.signal] = [plan, pulse, signal];
    let beats = 0;
    const timer = setInterval(() => {
      if (!document.hidden || ++beats % TICKS_WHILE_HIDDEN === 0) this.#beat();
    }, POLL);
    signal.addEventListener("abort", () => clearInterval(timer));
    document.addEventListener("visibilitychange", () => this.#beat(), { signal });
    this.set({});
  }

  set(changes) {
    Object.assign(this.state, changes);
    if (this.#scheduled) return;
    this.#scheduled = true;
    setTimeout(() => this.#update());
  }

  /** Fill `element` with `draw(state)`, and again whenever a field that it read has changed. */
  show(element, draw) {
    this.#parts.push({ element, draw, read: null });
  }

  /** Ask for `path` every second. */
  poll(name, path) {
    this.#feed(name).follow(path, this.#tick, PATIENCE_SECONDS);
  }

  /** Ask for `path` whenever `stamp` changes. */
  follow(name, path, stamp) {
    this.#feed(name).follow(path, stamp);
  }

  refresh() {
    for (const feed of this.#feeds.values()) feed.hurry();
    this.#beat();
  }

  /** Change something. Meanwhile `state[name + "Busy"]` is true; a refusal becomes the notice. */
  async send(name, method, path, body) {
    if (this.state[`${name}Busy`]) return;
    this.set({ [`${name}Busy`]: true, notice: null });
    try {
      await request(method, path, { body });
    } catch (failure) {
      this.set({ notice: failure.message });
    }
    this.set({ [`${name}Busy`]: false });
    this.refresh();
  }

  #beat() {
    this.#tick += 1;
    this.set({ now: serviceTime() });
  }

  #feed(name) {
    if (!this.#feeds.has(name)) this.#feeds.set(name, new Feed((news) => this.#hear(name, news)));
    return this.#feeds.get(name);
  }

  #hear(name, { data, failure }) {
    this.set({ [`${name}Failure`]: failure, ...(data && { [name]: data }) });
    if (name !== this.#pulse) return;
    const recovered = this.state.outage && !failure;
    this.set({ outage: failure, connected: true });
    if (!failure) this.heardAt = serviceTime();
    if (recovered) this.refresh();
  }

  #update() {
    if (this.signal.aborted) return;
    this.#plan(this);
    // The service may have come back with other tokens.
    if (this.heardAt && !this.state.outage) this.follow("service", "v1/service", "once");
    this.state.writable = this.state.service?.read_only === false && !this.state.outage;
    this.#scheduled = false;
    for (const part of this.#parts) {
      const changed = ([name, value]) => this.state[name] !== value;
      if (!part.read || [...part.read].some(changed)) this.#draw(part);
    }
  }

  #draw(part) {
    const read = (part.read = new Map());
    const get = (state, name) => read.set(name, state[name]).get(name);
    try {
      render(part.element, part.draw(new Proxy(this.state, { get })));
    } catch (error) {
      // Old numbers must not pass for current ones, and the other parts must go on.
      render(part.element, h("p.empty", {}, `This could not be drawn: ${error.message}`));
      reportError(error);
    }
  }
}
