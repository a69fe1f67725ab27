// Talks to the API. docs/reference/openapi.yaml describes these values in full.

/** @typedef {{allow: number, ask: number, block: number, spent_usd: number}} Tally */
/** @typedef {{end: string, step_seconds: number, buckets: Tally[]}} Series */
/** @typedef {{status: string, checks: Record<string, string>}} Health */
/** @typedef {{time: string, started: string, health: Health, totals: Tally, asks: number, holds: number, keys: number, locked: number}} Status */
/**
 * @typedef {{rule: string, limit?: string, corp: string, profile?: string, vm?: string, key: Record<string, string>,
 *   overflow?: boolean, measure: string, window?: string, current: number, spent: number, held: number, max: number,
 *   granted?: number, reset?: string, locked_until?: string}} Counter
 */
/** @typedef {{type: string} & Record<string, any>} SecurityEvent */
/**
 * @typedef {{seq: number, time: string, corp: string, profile: string, vm: string, rule: string, action: string,
 *   severity: string, key?: Record<string, string>, limit?: string, measure?: string, current: number, held?: number,
 *   amount: number, max: number, window?: string, warn_at?: number, locked?: boolean, shadow?: boolean, waived?: boolean,
 *   error?: string, revision: string, tags?: string[], verdict: string, reason: string, count: number,
 *   after?: {event: string, time: string}[], event: SecurityEvent}} Detection
 */
/**
 * @typedef {{id: string, time: string, corp: string, profile: string, vm: string, rule: string, rules?: string[],
 *   reason: string, count?: number, expires: string, event: SecurityEvent}} Ask
 */
/**
 * @typedef {{id: string, description?: string, events: string[], action: string, severity: string, shadow?: boolean,
 *   matches: number, errors: number, locked: number,
 *   tables: {keys: number, max_keys: number, evicted: number, overflowed: number, refused: number}}} Rule
 */
/**
 * @typedef {{corp: string, profile: string, vm: string, first: string, last: string, ended: boolean, events: number,
 *   sent: number, received: number, refused: number}} VMSummary
 * @typedef {{of?: string, name: string, others?: boolean, lookups: number, requests: number, sent: number, received: number, last: string}} Use
 * @typedef {{rule: string, count: number, time: string, subject: string, reason: string}} VMRefusal
 * @typedef {{id: string, time: string, rule: string, subject: string, status: string, by?: string}} VMAsk
 * @typedef {VMSummary & {domains: Use[], tools: Use[], models: Use[], refusals: VMRefusal[], asks: VMAsk[]}} VMReport
 */
/**
 * @typedef {{day?: string, model?: string, corp?: string, vm?: string, others?: boolean, calls: number, input_tokens: number,
 *   output_tokens: number, cost_usd: number, estimated_usd: number, held_usd: number, by_model?: number[]}} SpendSum
 */

/** An answer that is not a success. Any other error means that there was no answer. */
export class Refusal extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {string} url @param {RequestInit} [init] */
async function send(url, init) {
  const response = await fetch(url, { signal: AbortSignal.timeout(15_000), ...init });
  // Without a session, this same address gives the sign-in page.
  if (response.status === 401) location.reload();
  const body = response.status === 204 ? null : parse(await response.text());
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

/** @param {string} path @param {Record<string, string>} [query] */
export const get = (path, query = {}) => send(`${path}?${new URLSearchParams(query)}`);

/** Waits until the signal says to stop. @param {string} path @param {Record<string, string>} query @param {AbortSignal} signal */
export const getSlowly = (path, query, signal) => send(`${path}?${new URLSearchParams(query)}`, { signal });

/** @param {string} path @param {Record<string, string | Record<string, string> | undefined>} [body] */
export const post = (path, body = {}) => send(path, { method: "POST", body: JSON.stringify(body) });

let skew = 0;

/** The engine's time in milliseconds, which the browser's clock may not agree with. */
export const now = () => Date.now() + skew;

/** @returns {Promise<Status>} */
export async function getStatus() {
  const status = await get("/console/status");
  skew = Date.parse(status.time) - Date.now();
  return status;
}

// parse keeps the numbers in a call's arguments as they were written, since a person approves what is shown.
function parse(text) {
  const spellings = new WeakMap();
  const respell = (/** @type {unknown} */ value) => {
    if (typeof value !== "object" || value === null) return;
    Object.values(value).forEach(respell);
    for (const [key, source] of spellings.get(value) ?? []) value[key] = JSON.rawJSON(source);
  };
  return JSON.parse(text, function (key, value, context) {
    if (typeof value === "number" && context && context.source !== String(value)) {
      spellings.set(this, (spellings.get(this) ?? new Map()).set(key, context.source));
    }
    if (key === "mcp") respell(value?.arguments);
    return value;
  });
}
