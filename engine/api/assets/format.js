// Puts figures and times into words.

import { now } from "./server.js";

const plain = new Intl.NumberFormat("en", { maximumFractionDigits: 2 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const cents = new Intl.NumberFormat("en", { style: "currency", currency: "USD", trailingZeroDisplay: "stripIfInteger" });
const crumbs = new Intl.NumberFormat("en", { style: "currency", currency: "USD", maximumSignificantDigits: 2 });

/** @param {number} n */
export const number = (n) => (Math.abs(n) < 1e6 ? plain : compact).format(n);

/** @param {number} n */
export const short = (n) => compact.format(n);

/** @param {number} n */
export const dollars = (n) => (n !== 0 && Math.abs(n) < 0.01 ? crumbs : cents).format(n);

/** @param {number} n */
export const dollarTick = (n) => (n < 1000 ? dollars(n) : `$${short(n)}`);

/** @param {number} n */
export function bytes(n) {
  const rounded = Number(n.toPrecision(3));
  const power = Math.min(Math.floor(Math.log10(Math.max(rounded, 1)) / 3), 4);
  return `${plain.format(rounded / 1000 ** power)} ${["B", "kB", "MB", "GB", "TB"][power]}`;
}

/** @param {string | undefined} measure @param {number} n */
export const amount = (measure, n) => (measure === "cost" ? dollars(n) : number(n));

/** @param {number} n @param {string} noun */
export const plural = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** A length of time in its two largest units. @param {number} ms */
export function span(ms) {
  const s = Math.max(0, Math.round(ms / 1000));
  const parts = [Math.floor(s / 86400), Math.floor(s / 3600) % 24, Math.floor(s / 60) % 60, s % 60];
  const first = parts.findIndex(Boolean);
  return parts.flatMap((n, i) => (n && i <= first + 1 ? [n + "dhms"[i]] : [])).join(" ") || "0s";
}

/** @param {string} time */
export const until = (time) => span(Date.parse(time) - now());

/** @param {string} time */
export const since = (time) => span(now() - Date.parse(time));

/** @param {string | number} time */
export const clock = (time) => new Date(time).toLocaleTimeString("en-GB");

/** The time of day, with the date unless that is today. @param {string} time */
export function moment(time) {
  const date = new Date(time);
  if (date.toDateString() === new Date(now()).toDateString()) return clock(time);
  return `${date.toLocaleDateString("en-GB", { day: "numeric", month: "short" })} ${clock(time).slice(0, 5)}`;
}

/** What an event tries to do, in one line. @param {import("./server.js").SecurityEvent} event */
export function action({ type, dns, http, mcp, model, plugin, signal }) {
  const words = [
    dns?.qtype, dns?.qname, http?.method, http && (http.host ?? "") + (http.raw_path ?? http.path ?? ""), mcp?.server, mcp?.tool ?? mcp?.method,
    model?.provider, model?.name, plugin?.name, plugin?.operation, signal?.name,
  ];
  return words.filter(Boolean).join(" ") || type;
}
