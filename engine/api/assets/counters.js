import { changeButtons } from "./change.js";
import { el, fill } from "./dom.js";
import { amount, number, plural, since, until } from "./format.js";
import { bar, empty, filters, heading, pill, vmLink } from "./parts.js";
import { get, now } from "./server.js";

/** @param {import("./server.js").Counter} c */
export function counterRow(c) {
  const values = Object.entries(c.key).filter(([name]) => !["corp", "profile", "vm"].includes(name)).map(([, value]) => value);
  const owner = c.vm ?? (c.profile ? `profile ${c.profile}` : `corp ${c.corp}`);
  const key = c.overflow ? "all further keys" : values.join(" · ");
  const limit = [c.rule, c.limit, c.vm ? `${c.corp}/${c.profile}` : c.profile && c.corp].filter(Boolean).join(" · ");
  const show = (/** @type {number} */ n) => amount(c.measure, n);
  const notes = [c.measure + (c.window ? ` · ${c.window}` : ""), c.held && `${show(c.held)} held`, c.granted && `${show(c.granted)} granted`];
  return el("div", { class: "counter" },
    el("div", { class: "who" },
      el("div", { title: `${owner} ${key}` }, el("b", {}, c.vm ? vmLink(c) : owner), " ", el("bdi", { class: "mono" }, key)),
      el("small", { title: limit }, limit)),
    el("div", { class: "use" },
      el("div", { class: "split" }, el("span", { class: "amounts" }, el("b", {}, show(c.current)), ` of ${show(c.max)}`), el("small", {}, notes.filter(Boolean).join(" · "))),
      bar({ ...c, locked: Boolean(c.locked_until), label: `${c.rule} for ${owner}` })),
    el("div", { class: "when" },
      c.locked_until ? pill("block", `locked ${until(c.locked_until)}`) : el("b", {}, c.max > 0 && `${Math.floor((100 * c.current) / c.max + 1e-9)}%`),
      el("small", {}, c.reset && `resets in ${until(c.reset)}`)),
    changeButtons(c));
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function counters(query) {
  const filter = filters("counters", query, () => dispatchEvent(new Event("refresh")));
  const summary = el("span", { class: "muted" });
  const rows = el("div", { class: "card rows" });
  const legend = el("div", { class: "legend" }, el("span", {}, el("i", { class: "allow" }), "spent"), el("span", {}, el("i", { class: "allow held" }), "held by calls in flight"));
  return {
    element: el("div", {}, heading("Counters", summary, legend), filter.element, rows),

    async refresh() {
      const page = await get("/console/counters", filter.values);
      const listed = page.total > page.counters.length ? `The fullest ${page.counters.length} of ${number(page.total)}` : `${plural(page.total, "counter")}, fullest first`;
      filter.suggest(page.counters);
      fill(summary, page.total > 0 && listed, now() - Date.parse(page.time) > 5000 && ` as of ${since(page.time)} ago`);
      fill(rows, ...page.counters.map(counterRow), !page.total && (filter.active()
        ? empty("No counter passes these filters", "A filter must be the whole name.")
        : empty("No counters yet", "A counter appears when an event is charged to a limit, and goes when its window is empty.")));
    },
  };
}
