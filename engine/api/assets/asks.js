// A card never moves under the pointer or loses the focus. New asks go at the end,
// and a finished one keeps its place and its size until the operator clears it or
// looks away. Each button is bound to the id of its own ask.

import { el, fill } from "./dom.js";
import { action, moment, number, plural, until } from "./format.js";
import { empty, facts, heading, json, vmLink } from "./parts.js";
import { get, post, Refusal } from "./server.js";

/** @typedef {import("./server.js").Ask} Ask */

const maxCards = 200;

/** @param {Ask} ask */
function card(ask) {
  /** @type {"pending" | "answering" | "finished"} */
  let state = "pending";
  const outcome = el("span", { class: "outcome", role: "status" });
  const timer = el("span", { class: "timer muted" });
  const waiver = el("select", { "aria-label": "How long to waive the rule for this key" }, ...["10m", "1h", "8h"].map((span) => el("option", {}, span)));
  const buttons = [
    el("button", { class: "primary approve", click: () => answer("approve") }, "Approve once"),
    el("button", { class: "waive", click: () => answer("approve", waiver.value), title: `Approve, and waive ${(ask.rules ?? [ask.rule]).join(", ")} for this key` }, "Approve for"),
    el("button", { class: "danger deny", click: () => answer("deny") }, "Deny"),
  ];
  const details = ask.event.mcp?.arguments;
  const element = el("article", { class: "card ask-card", "data-ask": ask.id, "aria-label": `${ask.vm}: ${action(ask.event)}` },
    el("div", { class: "card-head" }, el("h2", { class: "mono" }, action(ask.event)), timer),
    facts(
      ["Guest", el("b", {}, vmLink(ask)), el("span", { class: "muted" }, ` ${ask.corp}/${ask.profile} · ${ask.event.type} at ${moment(ask.time)}`)],
      ["Reason", ask.reason],
      details && ["Arguments", el("span", { class: "mono" }, JSON.stringify(details))]),
    el("details", {}, el("summary", {}, "Event"), json(ask.event)),
    el("div", { class: "actions" }, buttons[0], el("span", { class: "joined" }, buttons[1], waiver), buttons[2], outcome));

  /** @param {typeof state} next @param {string} text */
  function enter(next, text) {
    element.dataset.state = state = next;
    // A button that is really disabled would drop the focus.
    for (const button of buttons) button.setAttribute("aria-disabled", String(state !== "pending"));
    fill(outcome, text);
    outcome.title = outcome.textContent ?? "";
    if (state === "finished") fill(timer);
  }

  /** @param {"approve" | "deny"} verb @param {string} [span] */
  async function answer(verb, span) {
    if (state !== "pending") return;
    enter("answering", "Sending…");
    try {
      await post(`/v1/asks/${encodeURIComponent(ask.id)}/${verb}`, { by: "console", for: span });
      enter("finished", verb === "deny" ? "Denied" : span ? `Approved, and waived for ${span}` : "Approved");
    } catch (error) {
      const gone = error instanceof Refusal && [404, 409].includes(error.status);
      enter(gone ? "finished" : "pending", error instanceof Refusal ? error.message : "Weir did not answer; try again");
    }
    dispatchEvent(new Event("refresh"));
  }

  return {
    element,
    finished: () => state === "finished",
    /** @param {Ask | undefined} current */
    update(current) {
      if (state !== "pending") return;
      if (current) fill(timer, (current.count ?? 1) > 1 && `×${number(current.count ?? 1)} · `, `times out in ${until(current.expires)}`);
      else enter("finished", "No longer waiting: answered elsewhere, timed out or withdrawn");
    },
  };
}

/** @returns {import("./parts.js").View} */
export function asks() {
  /** @type {Map<string, ReturnType<typeof card>>} */
  const cards = new Map();
  const summary = el("span", { class: "muted line" });
  const list = el("div", { class: "stack" });
  const after = el("div");

  function clearFinished() {
    for (const [id, { element, finished }] of cards) {
      if (finished() && cards.delete(id)) element.remove();
    }
  }
  const clear = el("button", { id: "clear", click: () => (clearFinished(), dispatchEvent(new Event("refresh"))) }, "Clear finished");

  return {
    element: el("div", { class: "asks" }, heading("Asks", summary, clear), list, after),

    async refresh(status) {
      /** @type {{asks: Ask[], next?: string}} */
      const page = await get("/v1/asks");
      const pending = new Map(page.asks.map((ask) => [ask.id, ask]));
      for (const ask of page.asks) {
        if (cards.has(ask.id) || cards.size >= maxCards) continue;
        const added = card(ask);
        cards.set(ask.id, added);
        list.append(added.element);
      }
      for (const [id, { update }] of cards) update(pending.get(id));
      if (document.hidden) clearFinished();

      const waiting = page.next ? status.asks : pending.size;
      const unlisted = waiting - page.asks.filter((ask) => cards.has(ask.id)).length;
      fill(summary, waiting > 0 && `${number(waiting)} waiting, oldest first`);
      clear.classList.toggle("unseen", ![...cards.values()].some((c) => c.finished()));
      fill(after,
        !cards.size && el("div", { class: "card" }, empty("Nothing is waiting for you", "When a rule with action: ask matches, the call pauses here until you answer.")),
        unlisted > 0 && el("p", { class: "more muted" }, `${plural(unlisted, "more ask")} will be listed as these are answered and cleared.`));
    },
  };
}
