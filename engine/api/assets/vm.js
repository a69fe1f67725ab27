// What one VM did.

import { counterRow } from "./counters.js";
import { el, fill } from "./dom.js";
import { bytes, dollars, moment, number, plural, since } from "./format.js";
import { address, empty, figure, heading, pill, section, table } from "./parts.js";
import { get } from "./server.js";

/** @typedef {import("./server.js").Use} Use */
/** @typedef {import("./server.js").Counter} Counter */
/** @template T @typedef {import("./parts.js").Column<T>} Column */

const shownCounters = 5;

/** @param {Use} u */
const name = (u) => (u.others ? el("em", { class: "muted" }, "all further names")
  : el("span", { class: "mono" }, u.of && el("bdi", { class: "muted" }, u.of), u.of && " ", el("bdi", {}, u.name || "(no name)")));

/** @param {number} n @param {(n: number) => string} [show] */
const count = (n, show = number) => (n ? show(n) : el("span", { class: "muted" }, "–"));

/** @type {Column<Use>[]} */
const domainColumns = [
  ["Domain", "name", name],
  ["Lookups", "number wide", (u) => count(u.lookups)],
  ["Requests", "number", (u) => count(u.requests)],
  ["Sent", "number", (u) => count(u.sent, bytes)],
  ["Received", "number", (u) => count(u.received, bytes)],
  ["Last", "number muted wide", (u) => moment(u.last)],
];

/** @param {string} title @returns {Column<Use>[]} */
const callColumns = (title) => [[title, "name", name], ["Calls", "number", (u) => number(u.requests)], ["Last", "number muted", (u) => moment(u.last)]];

/** @param {string} subject @param {...import("./dom.js").Child} note */
const attempt = (subject, ...note) => el("div", {}, el("bdi", { class: "mono" }, subject), el("small", {}, ...note));

/** @param {Record<string, string>} guest @returns {Column<import("./server.js").VMRefusal>[]} */
const refusalColumns = (guest) => [
  ["Rule", "", (r) => el("a", { href: address("detections", { ...guest, rule: r.rule }) }, r.rule)],
  ["Latest", "name", (r) => attempt(r.subject, `${moment(r.time)} · ${r.reason.replace(`${r.rule}: `, "")}`)],
  ["Times", "number bad", (r) => number(r.count)],
];

/** @type {Column<import("./server.js").VMAsk>[]} */
const askColumns = [
  ["Asked for", "name", (a) => attempt(a.subject, `${moment(a.time)} · ${a.rule}`, a.by && ` · by ${a.by}`)],
  ["Answer", "number", (a) => (a.status === "pending" ? el("a", { href: address("asks") }, pill("ask", "waiting")) : pill(a.status === "denied" ? "block" : "detect", a.status))],
];

/** @param {string} text */
const none = (text) => el("p", { class: "none muted" }, text);

/** @template T @param {Column<T>[]} columns @param {T[]} rows @param {string} nothing */
const listing = (columns, rows, nothing) => (rows.length ? table(columns, rows) : none(nothing));

/** @param {import("./server.js").VMReport} r @param {Counter | undefined} budget The fullest of its own. */
function figures(r, budget) {
  const calls = (/** @type {Use[]} */ list) => list.reduce((sum, u) => sum + u.requests, 0);
  const names = (/** @type {Use[]} */ list, /** @type {string} */ noun) => (list.some((u) => u.others) ? `over ${plural(list.length - 1, noun)}` : plural(list.length, noun));
  return [
    figure("Spend", budget ? dollars(budget.spent) : "–", budget ? `of ${dollars(budget.max)} under ${budget.rule}` : "no budget of its own in use"),
    figure("Sent", bytes(r.sent), `to ${names(r.domains, "domain")}`),
    figure("Received", bytes(r.received), `for ${plural(calls(r.domains), "request")}`),
    figure("Tool calls", number(calls(r.tools)), `of ${names(r.tools, "tool")}`),
    figure("Refusals", number(r.refused), `in ${plural(r.events, "event")}`, undefined, r.refused > 0 && "bad"),
  ];
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function vm(query) {
  const guest = { corp: query.corp || "default", vm: query.vm || "default" };
  const summary = el("span", { class: "muted" });
  const body = el("div", { class: "stack" });
  const link = (/** @type {string} */ view, /** @type {string} */ text) => el("a", { href: address(view, guest) }, text);
  const tried = () => el("span", { class: "muted" }, "tried, whatever the verdict");

  return {
    element: el("div", { class: "vm" }, heading(guest.vm, summary), body),

    async refresh() {
      /** @type {[{activity?: import("./server.js").VMReport, budgets: Counter[]}, {counters: Counter[]}]} */
      const [{ activity: r, budgets }, { counters }] = await Promise.all([get("/console/vm", guest), get("/console/counters", guest)]);
      const others = counters.filter((c) => c.measure !== "cost").slice(0, shownCounters);
      const rows = (/** @type {Counter[]} */ list) => el("div", { class: "rows brief" }, ...list.map(counterRow));
      fill(summary, el("bdi", {}, r ? `${guest.corp}/${r.profile}` : guest.corp),
        r && ` · first seen ${moment(r.first)} · ${r.ended ? `ended ${moment(r.last)}` : `last seen ${since(r.last)} ago`}`);
      fill(body,
        r ? el("div", { class: "figures" }, ...figures(r, budgets.find((c) => c.vm)))
          : el("div", { class: "card" }, empty("No activity of this VM is in memory", "It has been silent since the start, or was left out for room. The ledger has its spend and detections.")),
        section("budgets", "Budgets", link("spend", "Spend by day"), budgets.length ? rows(budgets) : none("Nothing is charged to a limit on cost.")),
        r && el("div", { class: "pair" },
          section("refusals", "Refusals", link("detections", "All detections"), listing(refusalColumns(guest), r.refusals, "No rule has blocked it.")),
          section("asked", "Asks", el("span", { class: "muted" }, "the latest"), listing(askColumns, r.asks, "No rule has asked about it."))),
        r && section("domains", "Domains", tried(), listing(domainColumns, r.domains, "No lookups or requests.")),
        r && el("div", { class: "pair" },
          section("called", "Tools", tried(), listing(callColumns("Tool"), r.tools, "No tool calls.")),
          section("models", "Models", tried(), listing(callColumns("Model"), r.models, "No model calls."))),
        section("limits", "Other limits", link("counters", "All its counters"), others.length ? rows(others) : none("No other counter is its own.")));
    },
  };
}
