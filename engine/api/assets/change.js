// Grants to a counter, or resets it. Rows move as they fill, so a row's button only
// opens a dialog, which names the counter and stays bound to it.

import { el, fill } from "./dom.js";
import { amount, moment } from "./format.js";
import { facts } from "./parts.js";
import { post, Refusal } from "./server.js";

/** @typedef {import("./server.js").Counter} Counter */
/** @typedef {Pick<Counter, "rule" | "limit" | "corp" | "vm" | "key" | "measure">} Target */

/** @param {Counter} c */
export function changeButtons({ rule, limit, corp, vm, key, measure, overflow }) {
  // No filter picks the counter of a VM's further keys alone.
  if (overflow) return el("div", { class: "changes" });
  // A refresh does not carry listeners over, so the button itself holds its counter.
  const target = encodeURIComponent(JSON.stringify({ rule, limit, corp, vm, key, measure }));
  const button = (/** @type {string} */ verb, /** @type {string} */ label) =>
    el("button", { class: `quiet ${verb}`, "data-verb": verb, "data-counter": target, "aria-haspopup": "dialog" }, label);
  return el("div", { class: "changes" }, button("grant", "Grant"), button("reset", "Reset"));
}

/** @param {string} verb @param {Target} c */
function openDialog(verb, c) {
  const grants = verb === "grant";
  const input = el("input", { name: "amount", required: true, autofocus: true, autocomplete: "off", placeholder: c.measure === "cost" ? "$5" : "100" });
  const outcome = el("p", { class: "result", role: "status" });
  const confirm = el("button", { class: "primary confirm" }, grants ? "Grant" : "Reset");
  const close = el("button", { class: "close", type: "button", autofocus: !grants, click: () => dialog.close() }, "Cancel");
  const key = Object.entries(c.key).map(([name, value]) => el("div", { class: "mono" }, el("span", { class: "muted" }, `${name} `), el("bdi", {}, value)));
  const dialog = el("dialog", { class: "card", "aria-labelledby": "change-title", close: () => dialog.remove() },
    el("form", { submit },
      el("h2", { id: "change-title" }, grants ? "Grant more to this counter" : "Reset this counter"),
      facts(["Rule", c.rule, ` · ${c.limit ?? c.measure}`], ["Corp", el("bdi", {}, c.corp)], key.length > 0 && ["Key", ...key]),
      el("p", { class: "muted" }, grants
        ? "The top-up lasts to the end of the period, or for one window if that slides. It ends any lock."
        : "The counter gets its whole allowance back, and any lock ends. Calls in flight keep their holds."),
      grants && el("label", {}, c.measure === "cost" ? "Dollars to add" : "Amount to add", input),
      outcome,
      el("div", { class: "buttons" }, close, confirm)));

  /** @param {SubmitEvent} event */
  async function submit(event) {
    event.preventDefault();
    if (confirm.disabled) return;
    confirm.disabled = true;
    try {
      const reply = await post(`/console/counters/${verb}`,
        { rule: c.rule, name: c.limit ?? c.measure, corp: c.corp, vm: c.vm, key: c.key, amount: grants ? input.value.trim() : undefined });
      fill(outcome, grants ? `Granted. The limit is ${amount(c.measure, reply.counter.max)}${reply.until ? ` until ${moment(reply.until)}` : ""}.` : "The counter was reset.");
      confirm.hidden = input.disabled = true;
      fill(close, "Close");
      close.focus();
    } catch (error) {
      fill(outcome, el("span", { class: "bad" }, error instanceof Refusal ? error.message : "Weir did not answer. Look at the counter before you try again."));
      confirm.disabled = false;
    }
    dispatchEvent(new Event("refresh"));
  }

  document.body.append(dialog);
  dialog.showModal();
}

/** Opens the dialog if a click was on a row's button. @param {MouseEvent} event */
export function changeClicked({ target }) {
  const { verb, counter } = target instanceof HTMLElement ? target.dataset : {};
  if (verb && counter) openDialog(verb, JSON.parse(decodeURIComponent(counter)));
}
