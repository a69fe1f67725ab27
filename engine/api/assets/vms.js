import { el, fill } from "./dom.js";
import { bytes, number, plural, since } from "./format.js";
import { address, empty, heading, pill, table, vmLink } from "./parts.js";
import { get } from "./server.js";

/** @type {import("./parts.js").Column<import("./server.js").VMSummary>[]} */
const columns = [
  ["VM", "name", (s) => el("b", {}, vmLink(s))],
  ["Corp and profile", "name muted wide", (s) => el("bdi", {}, `${s.corp}/${s.profile}`)],
  ["Events", "number", (s) => number(s.events)],
  ["Sent", "number", (s) => bytes(s.sent)],
  ["Received", "number wide", (s) => bytes(s.received)],
  ["Refusals", "number", (s) => el("span", { class: s.refused ? "bad" : "muted" }, number(s.refused))],
  ["Last seen", "number muted", (s) => (s.ended ? pill("ended") : `${since(s.last)} ago`)],
];

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function vms(query) {
  const search = el("input", { name: "vm", type: "search", placeholder: "Part of a name", "aria-label": "Find a VM", autocomplete: "off", input });
  search.value = query.search ?? "";
  const summary = el("span", { class: "muted" });
  const list = el("div", { class: "card scrolls" });

  function input() {
    history.replaceState(null, "", address("vms", search.value ? { search: search.value } : {}));
    dispatchEvent(new Event("refresh"));
  }

  return {
    element: el("div", {}, heading("VMs", summary, search), list),

    async refresh() {
      /** @type {{vms: import("./server.js").VMSummary[], total: number, missed: number}} */
      const page = await get("/console/vms", { search: search.value });
      fill(summary, page.total > page.vms.length ? `The latest ${page.vms.length} of ${number(page.total)}` : page.total > 0 && `${plural(page.total, "VM")} since the start`,
        page.missed > 0 && el("span", { class: "warn" }, ` · ${plural(page.missed, "event")} of other VMs found no room`));
      fill(list, page.total ? table(columns, page.vms)
        : empty(search.value ? "No VM has that in its name" : "No VMs since the engine started", "A VM appears with its first event. Spend has the earlier ones."));
    },
  };
}
