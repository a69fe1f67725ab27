import { chart, overTime } from "./chart.js";
import { counterRow } from "./counters.js";
import { el, fill } from "./dom.js";
import { dollars, dollarTick, number, plural, short, since } from "./format.js";
import { address, choices, empty, figure, heading } from "./parts.js";
import { get } from "./server.js";

const spans = ["5m", "1h", "24h"];

/** @param {import("./server.js").Status} status */
function figures({ totals, asks, holds, keys, locked, started }) {
  const all = totals.allow + totals.ask + totals.block;
  return [
    figure("Decisions", number(all), `since the start, ${since(started)} ago`),
    figure("Blocked", number(totals.block), `${number(all && (100 * totals.block) / all)}% of decisions`, "detections"),
    figure("Spend", dollars(totals.spent_usd), `${plural(holds, "call")} in flight`, "spend"),
    figure("Asks waiting", number(asks), asks ? "for your answer" : "nothing to answer", "asks", asks > 0 && "warn"),
    figure("Locked keys", number(locked), `of ${number(keys)} in the tables`, "counters", locked > 0 && "bad"),
  ];
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function overview(query) {
  let span = spans.includes(query.span) ? query.span : spans[0];
  const decisions = chart({ title: "Decisions", exact: number, tick: short, leastTick: 1, nothing: "No events in this span" });
  const spend = chart({ title: "Spend", exact: dollars, tick: dollarTick, leastTick: 0.001, nothing: "No spend in this span" });
  const headline = el("div", { class: "figures" });
  const fullest = el("div", { class: "rows brief" });
  const health = el("div", { class: "rows" });

  /** @param {string} choice */
  function choose(choice) {
    span = choice;
    history.replaceState(null, "", address("overview", { span }));
    dispatchEvent(new Event("refresh"));
  }

  return {
    element: el("div", {},
      heading("Overview", choices("Span of the charts", spans, span, choose)),
      headline,
      el("div", { class: "pair" }, decisions.element, spend.element),
      el("div", { class: "pair uneven" },
        el("section", { class: "card" }, el("div", { class: "card-head" }, el("h2", {}, "Nearest their limits"), el("a", { href: address("counters") }, "All counters")), fullest),
        el("section", { class: "card" }, el("div", { class: "card-head" }, el("h2", {}, "Health")), health))),

    async refresh(status) {
      const [series, page] = await Promise.all([get("/console/series", { span }), get("/console/counters")]);
      fill(headline, ...figures(status));
      decisions.show(overTime(series, [["allow", "allowed"], ["ask", "asked"], ["block", "blocked"]]));
      spend.show(overTime(series, [["spent_usd", "on model calls"]]));
      fill(fullest, ...page.counters.slice(0, 5).map(counterRow),
        !page.total && empty("No counters yet", "A counter appears when an event is charged to a limit."));
      fill(health, ...Object.entries(status.health.checks).map(([name, state]) =>
        el("div", { class: "check" }, el("span", { class: `state ${state === "ok" ? "ok" : "failing"}` }, name), el("span", { class: state === "ok" ? "muted" : "bad" }, state))));
    },
  };
}
