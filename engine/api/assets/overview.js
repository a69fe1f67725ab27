import { chart } from "./chart.js";
import { counterRow } from "./counters.js";
import { el, fill } from "./dom.js";
import { dollars, number, plural, short, since } from "./format.js";
import { address, empty, heading } from "./parts.js";
import { get } from "./server.js";

const spans = ["5m", "1h", "24h"];

/** @param {string} label @param {string} value @param {string} note @param {string} [view] @param {string | false} [tone] */
function figure(label, value, note, view, tone) {
  return el(view ? "a" : "div", { class: "card figure", href: view && address(view) },
    el("span", {}, label), el("strong", { class: tone }, value), el("small", {}, note));
}

/** @param {import("./server.js").Status} status */
function figures({ totals, asks, holds, keys, locked, started }) {
  const all = totals.allow + totals.ask + totals.block;
  return [
    figure("Decisions", number(all), `since the start, ${since(started)} ago`),
    figure("Blocked", number(totals.block), `${number(all && (100 * totals.block) / all)}% of decisions`, "detections"),
    figure("Spend", dollars(totals.spent_usd), `${plural(holds, "call")} in flight`),
    figure("Asks waiting", number(asks), asks ? "for your answer" : "nothing to answer", "asks", asks > 0 && "warn"),
    figure("Locked keys", number(locked), `of ${number(keys)} in the tables`, "counters", locked > 0 && "bad"),
  ];
}

/** @param {Record<string, string>} query @returns {import("./parts.js").View} */
export function overview(query) {
  let span = spans.includes(query.span) ? query.span : spans[0];
  const decisions = chart({
    title: "Decisions", layers: [["allow", "allowed"], ["ask", "asked"], ["block", "blocked"]],
    exact: number, tick: short, leastTick: 1, nothing: "No events in this span",
  });
  const spend = chart({
    title: "Spend", layers: [["spent_usd", "on model calls"]],
    exact: dollars, tick: (n) => (n < 1000 ? dollars(n) : `$${short(n)}`), leastTick: 0.001, nothing: "No spend in this span",
  });
  const headline = el("div", { class: "figures" });
  const fullest = el("div", { class: "rows brief" });
  const health = el("div", { class: "rows" });
  const choices = spans.map((choice) => el("button", { "aria-pressed": String(choice === span), click: () => choose(choice) }, choice));

  /** @param {string} choice */
  function choose(choice) {
    span = choice;
    choices.forEach((button, i) => button.setAttribute("aria-pressed", String(spans[i] === span)));
    history.replaceState(null, "", address("overview", { span }));
    dispatchEvent(new Event("refresh"));
  }

  return {
    element: el("div", {},
      heading("Overview", el("div", { class: "choices", role: "group", "aria-label": "Span of the charts" }, ...choices)),
      headline,
      el("div", { class: "pair" }, decisions.element, spend.element),
      el("div", { class: "pair uneven" },
        el("section", { class: "card" }, el("div", { class: "card-head" }, el("h2", {}, "Nearest their limits"), el("a", { href: address("counters") }, "All counters")), fullest),
        el("section", { class: "card" }, el("div", { class: "card-head" }, el("h2", {}, "Health")), health))),

    async refresh(status) {
      const [series, page] = await Promise.all([get("/console/series", { span }), get("/console/counters")]);
      fill(headline, ...figures(status));
      decisions.show(series);
      spend.show(series);
      fill(fullest, ...page.counters.slice(0, 5).map(counterRow),
        !page.total && empty("No counters yet", "A counter appears when an event is charged to a limit."));
      fill(health, ...Object.entries(status.health.checks).map(([name, state]) =>
        el("div", { class: "check" }, el("span", { class: `state ${state === "ok" ? "ok" : "failing"}` }, name), el("span", { class: state === "ok" ? "muted" : "bad" }, state))));
    },
  };
}
