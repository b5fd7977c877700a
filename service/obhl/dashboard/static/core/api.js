// Requests to the service, and the token that they bear.

import { recall, remember } from "./memory.js";

/** `status` is 0 if there was no answer. */
export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get mayPass() {
    return this.status === 0 || this.status === 429 || this.status >= 500;
  }
}

let token = recall("token");

let clockError = 0;

/** The time by the service's clock, which stamps the data. A lab computer's own may be far off. */
export const serviceTime = () => Date.now() - clockError;

export const hasToken = () => Boolean(token);

export function useToken(text, lasting = false) {
  token = text;
  remember("token", text, lasting);
}

export const experimentPath = (name) => `v1/experiments/${encodeURIComponent(name)}`;

/** Resolves to `{data, tag}`, or to null if `tag` is still current. Rejects with a Refusal. */
export async function request(method, path, { body, tag, seconds = 300 } = {}) {
  const headers = {};
  if (token) headers.Authorization = `Bearer ${token}`;
  if (tag) headers["If-None-Match"] = tag;
  if (body) headers["Content-Type"] = "application/json";
  const signal = AbortSignal.timeout(1000 * seconds);
  const options = { method, headers, signal, cache: "no-store", body: JSON.stringify(body) };
  let response, text;
  try {
    response = await fetch(path, options);
    text = await response.text();
  } catch {
    throw new Refusal(0, "The service does not answer.");
  }
  const offset = Date.now() - new Date(response.headers.get("Date") ?? NaN);
  if (Number.isFinite(offset)) clockError = Math.abs(offset) > 30_000 ? offset : 0;
  if (response.status === 304) return null;
  const data = parsed(text);
  if (response.ok && data) return { data, tag: response.headers.get("ETag") };
  // A proxy may answer in the service's place, with a page of its own.
  const status = response.ok ? 502 : response.status;
  throw new Refusal(status, data?.detail ?? `The reply (${response.status}) is not the service's.`);
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}
