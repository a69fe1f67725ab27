import { el, fill } from "./dom.js";
import { amount, moment, number } from "./format.js";
import { address, bar, empty, facts, filters, heading, json, pill, vmLink } from "./parts.js";
import { get } from "./server.js";

/** @typedef {import("./server.js").Detection} Detection */

const maxRows = 2000;
const pageRows = 100;

/** @param {Detection} d */
function detail(d) {
  const show = (/** @type {number} */ n) => amount(d.measure, n);
  const key = Object.entries(d.key ?? {}).map(([name, value]) => el("div", { class: "mono" }, el("span", { class: "muted" }, `${name} `), el("bdi", {}, value)));
  const held = d.held ?? 0;
  return el("div", { class: "detail" },
    facts(
      ["Reason", d.reason],
      ["Rule", el("a", { href: address("counters", { corp: d.corp, rule: d.rule }), title: "Its counters" }, d.rule), d.limit && ` · ${d.limit}`, el("span", { class: "muted" }, ` revision ${d.revision}`)],
      ["Action", d.action, d.shadow && " (shadow)", d.waived && " (waived)", `; the event's verdict was ${d.verdict}`, d.locked && "; the key is locked"],
      ["Guest", `${d.corp} / ${d.profile} / `, vmLink(d)],
      key.length > 0 && ["Key", ...key],
      d.after && ["After", ...d.after.map((step) => el("div", { class: "mono" }, el("bdi", {}, step.event || "(unknown)"), el("span", { class: "muted" }, ` at ${step.time}`)))],
      d.measure && ["Figures", `${show(d.current)} of ${show(d.max)} used`, held > 0 && ` (${show(held)} held)`, `, and this event brought ${show(d.amount)}`,
        bar({ spent: d.current - held, held: held + d.amount, max: d.max, label: "Use with this event" }), el("small", {}, d.measure, d.window && ` · ${d.window}`)],
      d.error && ["Error", el("span", { class: "bad" }, d.error)],
      d.tags && ["Tags", d.tags.join(", ")],
      ["Recorded", `${d.time}, row ${d.seq}`, d.count > 1 && `, for ${number(d.count)} matches`]),
    json(d.event));
}

/** @param {Detection} d */
function row(d) {
  const outcome = d.warn_at ? pill("ask", `at ${d.warn_at}%`) : d.shadow ? pill("shadow") : d.waived ? pill("waived") : pill(d.action);
  const element = el("details", { class: "detection" },
    el("summary", {},
      el("time", { datetime: d.time, class: "muted" }, moment(d.time)),
      el("span", {}, outcome),
      el("span", { class: `state ${d.severity}` }, d.severity),
      el("b", {}, d.rule),
      el("bdi", {}, d.vm),
      el("span", { class: "reason" }, d.reason.replace(`${d.rule}: `, "")),
      el("span", { class: "muted times" }, d.count > 1 && `×${number(d.count)}`)));
  element.addEventListener("toggle", () => element.append(detail(d)), { once: true });
  return element;
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function detections(query) {
  const filter = filters("detections", query, () => {
    restart();
    dispatchEvent(new Event("refresh"));
  });
  const list = el("div", { class: "rows" });
  const nothing = el("div");
  const note = el("span", { class: "muted", role: "status" });
  const pause = el("span", { class: "muted" });
  const older = el("button", { id: "older", click: loadOlder }, "Load older from the ledger");
  // The rows are all that pass the filters from oldest to newest, with no gap.
  let [oldest, newest, through, round] = [Infinity, 0, 0, 0];

  function restart() {
    [oldest, newest, through, round] = [Infinity, 0, 0, round + 1];
    list.replaceChildren();
    fill(note);
  }

  /** @param {Detection[]} page Oldest first. */
  function merge(page) {
    const fresh = page.filter((d) => d.seq > newest).reverse();
    const earlier = page.filter((d) => d.seq <= newest && d.seq < oldest).reverse();
    list.prepend(...fresh.map(row));
    list.append(...earlier.map(row));
    [oldest, newest] = [Math.min(oldest, page[0]?.seq ?? oldest), fresh[0]?.seq ?? newest];
    // Once rows are cut, the list is as long as history can make it.
    while (list.childElementCount > maxRows) list.lastChild?.remove();
    filter.suggest(page);
    fill(nothing, !newest && empty(filter.active() ? "No recent detection passes these filters" : "No detections since the engine started",
      "They appear here as rules match. Earlier ones are in the ledger."));
  }

  /**
   * Starts afresh if detections were missed between the list and the page.
   * @param {{detections: Detection[], truncated: boolean}} page
   * @param {boolean} overlaps
   */
  function take(page, overlaps) {
    if (page.truncated && page.detections.length > 0 && !overlaps) restart();
    merge(page.detections);
  }

  async function loadOlder() {
    const [limit, asked] = [Math.min(list.childElementCount + pageRows, maxRows), round];
    fill(note, "Reading the ledger…");
    try {
      const page = await get("/console/history", { ...filter.values, limit: String(limit) });
      if (asked !== round) return;
      take(page, page.detections[0]?.seq <= newest);
      fill(note, !page.truncated ? "The ledger has nothing older." : limit === maxRows && "For more, use weir ledger query.");
    } catch (error) {
      fill(note, `The ledger cannot be read: ${/** @type {Error} */ (error).message}`);
    }
  }

  return {
    element: el("div", {}, heading("Detections", pause), filter.element, el("div", { class: "card" }, list, nothing), el("div", { class: "more" }, older, note)),

    async refresh() {
      // New rows would push away the one that is being read.
      const reading = () => list.querySelector("details[open]") !== null;
      const asked = round;
      const page = await get("/console/detections", { ...filter.values, after: String(Math.max(newest, through)) });
      if (asked !== round) return;
      const waiting = page.detections.length;
      fill(pause, reading() ? "Paused while a detection is open" : "Newest first", reading() && waiting > 0 && ` · ${waiting}${page.truncated ? "+" : ""} new`);
      if (reading()) return;
      take(page, false);
      through = page.through ?? 0;
    },
  };
}
