// One resource of the API, kept current with its ETag and never asked for twice at once.

import { request } from "./api.js";

// What is slow to compute is asked for rarely, so that an open page costs the service little.
const REST_PER_WAIT = 3;

export class Feed {
  #report;
  #path = null;
  #stamp = null;
  #tag = null;
  #busy = false;
  #restUntil = 0;

  /** `report` gets `{data}` for news, `{}` for none, or `{failure}`. */
  constructor(report) {
    this.#report = report;
  }

  /** Ask again if `path` or `stamp` differs from last time. `seconds` marks a quick route. */
  async follow(path, stamp, seconds) {
    const moved = path !== this.#path;
    const due = stamp !== this.#stamp && performance.now() >= this.#restUntil;
    if (this.#busy || !(moved || due)) return;
    if (moved) this.#tag = null;
    [this.#path, this.#stamp, this.#busy] = [path, stamp, true];
    const outcome = await this.#ask(seconds);
    this.#busy = false;
    this.#report(outcome);
  }

  /** The next `follow` asks, whatever happened before. */
  hurry() {
    [this.#stamp, this.#restUntil] = [null, 0];
  }

  async #ask(seconds) {
    const start = performance.now();
    try {
      const reply = await request("GET", this.#path, { tag: this.#tag, seconds });
      const waited = seconds ? 0 : performance.now() - start;
      this.#restUntil = performance.now() + Math.min(REST_PER_WAIT * waited, 30_000);
      if (!reply) return {};
      this.#tag = reply.tag;
      return { data: reply.data };
    } catch (failure) {
      if (failure.mayPass) this.#stamp = null;
      this.#restUntil = performance.now() + (seconds ? 1500 : 10_000);
      return { failure };
    }
  }
}
