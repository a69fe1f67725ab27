// Spend over weeks. It reads the ledger when it is opened or asked to, and never polls.

import { chart } from "./chart.js";
import { el, fill } from "./dom.js";
import { clock, dollars, dollarTick, number, plural, short } from "./format.js";
import { address, choices, figure, filters, heading, section, table, vmLink } from "./parts.js";
import { getSlowly } from "./server.js";

/** @typedef {import("./server.js").SpendSum} SpendSum */
/** @typedef {{time: string, total: SpendSum, days: SpendSum[], models: SpendSum[], vms: SpendSum[]}} SpendPage */

const spans = ["7d", "28d", "91d"];
const zone = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** @param {string} day @param {"short"} [weekday] */
const date = (day, weekday) => new Date(day).toLocaleDateString("en-GB", { weekday, day: "numeric", month: "short", timeZone: "UTC" });

/** @param {string} title @param {(s: SpendSum) => import("./dom.js").Child} name @param {SpendSum[]} rows @param {SpendSum} total */
function sums(title, name, rows, total) {
  if (!rows.length) return el("p", { class: "none muted" }, "No model calls in this span.");
  return table([
    [title, "name", (s) => (s.others ? el("em", { class: "muted" }, "all others") : name(s))],
    ["Calls", "number", (s) => number(s.calls)],
    ["Tokens in / out", "number muted wide", (s) => `${short(s.input_tokens)} / ${short(s.output_tokens)}`],
    ["Cost", "number", (s) => el("b", {}, dollars(s.cost_usd))],
    ["Share", "number muted", (s) => `${Math.round(total.cost_usd && (100 * s.cost_usd) / total.cost_usd)}%`],
  ], rows);
}

/** Each day's cost in layers: the dearest models, and the rest. @param {SpendPage} page @returns {import("./chart.js").Bars} */
function bars({ days, models }) {
  const charted = days[0].by_model?.length ?? 0;
  /** @type {[string, string][]} */
  const layers = models.slice(0, charted).map((m, i) => [`model-${i}`, m.model ?? "(no name)"]);
  if (models.length > charted) layers.push(["model-rest", "other models"]);
  return {
    layers,
    buckets: days.map(({ cost_usd, by_model = [] }) => {
      // The ledger counts in billionths, so what is less is rounding.
      const rest = Math.round(1e9 * by_model.reduce((left, cost) => left - cost, cost_usd)) / 1e9;
      return { ...Object.fromEntries(by_model.map((cost, i) => [`model-${i}`, cost])), "model-rest": Math.max(rest, 0) };
    }),
    whole: `${plural(days.length, "day")} in ${zone}`,
    caption: (i) => `${date(days[i].day ?? "", "short")}: ${dollars(days[i].cost_usd)}`,
    mark: (i, wide) => (days.length - 1 - i) % (wide > 56 ? 1 : 7 * Math.ceil(8 / wide)) === 0 && date(days[i].day ?? ""),
    centred: true,
  };
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function spend(query) {
  const kept = { span: spans.includes(query.span) ? query.span : spans[1] };
  const filter = filters("spend", query, read, { corp: "Corp", profile: "Profile", vm: "VM", model: "Model" }, kept);
  const daily = chart({ title: "By day", exact: dollars, tick: dollarTick, leastTick: 0.001, nothing: "No spend in this span" });
  const note = el("span", { class: "muted", id: "read", role: "status" });
  const headline = el("div", { class: "figures" });
  const tables = el("div", { class: "pair" });
  const body = el("div", { class: "stack", hidden: true }, headline, daily.element, tables);
  const span = choices("Span", spans, kept.span, (choice) => {
    kept.span = choice;
    history.replaceState(null, "", address("spend", { ...filter.values, ...kept }));
    read();
  });
  let reading = new AbortController();

  /** @param {SpendPage} page */
  function show(page) {
    const { total, days } = page;
    const dearest = days.reduce((a, b) => (b.cost_usd > a.cost_usd ? b : a));
    const model = (/** @type {SpendSum} */ s) => (s.model ? el("a", { href: address("spend", { ...filter.values, ...kept, model: s.model }) }, el("bdi", {}, s.model)) : "(no name)");
    filter.suggest([...page.models, ...page.vms]);
    fill(headline,
      figure("Spend", dollars(total.cost_usd), total.estimated_usd ? `${dollars(total.estimated_usd)} of it estimated` : `in ${plural(days.length, "day")}`),
      figure("Today", dollars(days[days.length - 1].cost_usd), total.held_usd ? `and ${dollars(total.held_usd)} held by calls in flight` : "so far"),
      figure("Dearest day", dollars(dearest.cost_usd), dearest.cost_usd ? date(dearest.day ?? "", "short") : "none"),
      figure("Calls", number(total.calls), `${short(total.input_tokens)} tokens in, ${short(total.output_tokens)} out`));
    fill(tables,
      section("by-model", "By model", false, sums("Model", model, page.models, total)),
      section("by-vm", "By VM", false, sums("VM", (s) => el("span", {}, vmLink(s), s.corp !== "default" && el("small", {}, s.corp)), page.vms, total)));
    body.hidden = false;
    daily.show(bars(page));
    fill(note, `From the ledger at ${clock(page.time)}`);
  }

  async function read() {
    reading.abort();
    const { signal } = (reading = new AbortController());
    fill(note, "Reading the ledger…");
    try {
      show(await getSlowly("/console/spend", { ...filter.values, days: String(parseInt(kept.span)), zone }, signal));
    } catch (error) {
      if (signal.aborted) return;
      // The figures on show are of another span or filter.
      body.hidden = true;
      fill(note, el("span", { class: "bad" }, `The ledger cannot be read: ${/** @type {Error} */ (error).message}`));
    }
  }

  addEventListener("hashchange", () => reading.abort(), { once: true });
  read();
  return {
    element: el("div", { class: "spend" }, heading("Spend", note, span, el("button", { id: "again", click: read }, "Read again")), filter.element, body),
    async refresh() {},
  };
}
