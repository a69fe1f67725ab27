import { el, fill } from "./dom.js";
import { number, plural, short } from "./format.js";
import { address, bar, heading, pill } from "./parts.js";
import { get } from "./server.js";

/** @param {number} n @param {string} [tone] @param {string} [href] */
function count(n, tone, href) {
  return el("td", { class: "number" }, el(n && href ? "a" : "span", { class: n ? tone : "muted", href: n ? href : undefined }, number(n)));
}

/** @param {import("./server.js").Rule} rule */
function tableUse({ id, tables }) {
  if (!tables.max_keys) return el("td", { class: "muted" }, "no counters");
  const strain = /** @type {const} */ (["overflowed", "evicted", "refused"]).filter((how) => tables[how]).map((how) => `${number(tables[how])} ${how}`);
  return el("td", { class: "table-use" },
    el("a", { href: address("counters", { rule: id }) }, number(tables.keys)), el("span", { class: "muted" }, ` of ${short(tables.max_keys)} keys`),
    bar({ spent: tables.keys, max: tables.max_keys, label: `Table use of ${id}` }),
    strain.length > 0 && el("small", { class: "warn" }, strain.join(", ")));
}

/** @param {import("./server.js").Rule} rule */
function row(rule) {
  const hits = address("detections", { rule: rule.id });
  return el("tr", {},
    el("th", { scope: "row" }, el("b", {}, rule.id), el("small", {}, rule.description)),
    el("td", { class: "mono muted wide" }, rule.events.join(", ")),
    el("td", {}, rule.shadow ? pill("shadow", `shadow ${rule.action}`) : pill(rule.action)),
    el("td", { class: "wide" }, el("span", { class: `state ${rule.severity}` }, rule.severity)),
    count(rule.matches, undefined, hits), count(rule.errors, "bad", hits), count(rule.locked, "bad"), tableUse(rule));
}

const columns = [["Rule"], ["Events", "wide"], ["Action"], ["Severity", "wide"], ["Hits", "number"], ["Errors", "number"], ["Locked", "number"], ["Table use"]];

/** @returns {import("./parts.js").View} */
export function rules() {
  const summary = el("span", { class: "muted" });
  const body = el("tbody");
  const head = el("thead", {}, el("tr", {}, ...columns.map(([name, kind]) => el("th", { scope: "col", class: kind }, name))));
  return {
    element: el("div", {}, heading("Rules", summary), el("div", { class: "card scrolls" }, el("table", {}, head, body))),

    async refresh() {
      const page = await get("/console/rules");
      fill(summary, `${plural(page.rules.length, "rule")} at revision ${page.revision}, with their figures since the start`);
      fill(body, ...page.rules.map(row));
    },
  };
}
