// The pieces that several views are made of.

import { el } from "./dom.js";

/** @typedef {import("./dom.js").Child} Child */
/**
 * A view is made each time its address is opened, and refreshed until it is left.
 * @typedef {{element: HTMLElement, refresh: (status: import("./server.js").Status) => Promise<void>}} View
 */

/** @param {string} view @param {Record<string, string>} [query] */
export function address(view, query = {}) {
  const search = String(new URLSearchParams(query));
  return `#/${view}${search && "?"}${search}`;
}

/** @param {string} title @param {...Child} rest */
export const heading = (title, ...rest) => el("div", { class: "heading" }, el("h1", {}, title), ...rest);

/** @param {string} title @param {string} hint */
export const empty = (title, hint) => el("div", { class: "empty" }, el("strong", {}, title), el("span", {}, hint));

/** @param {string} kind @param {string} [text] */
export const pill = (kind, text = kind) => el("span", { class: `pill ${kind}` }, text);

/** @param {...(false | "" | undefined | [string, ...Child[]])} rows */
export function facts(...rows) {
  return el("dl", { class: "facts" }, ...rows.flatMap((row) => (row ? [el("dt", {}, row[0]), el("dd", {}, ...row.slice(1))] : [])));
}

/** @param {string} label @param {string} value @param {string} note @param {string} [view] @param {string | false} [tone] */
export function figure(label, value, note, view, tone) {
  return el(view ? "a" : "div", { class: "card figure", href: view && address(view) },
    el("span", {}, label), el("strong", { class: tone }, value), el("small", {}, note));
}

/** @param {{corp?: string, vm?: string}} guest */
export const vmLink = ({ corp = "", vm = "" }) => el("a", { href: address("vm", { corp, vm }) }, el("bdi", {}, vm));

/** @param {string} id @param {string} title @param {Child} aside @param {Child} body */
export const section = (id, title, aside, body) =>
  el("section", { id, class: "card" }, el("div", { class: "card-head" }, el("h2", {}, title), aside), el("div", { class: "scrolls" }, body));

/** @template T @typedef {[title: string, classes: string, cell: (row: T) => Child]} Column */

/** @template T @param {Column<T>[]} columns @param {T[]} rows */
export function table(columns, rows) {
  return el("table", { class: "listing" },
    el("thead", {}, el("tr", {}, ...columns.map(([title, classes]) => el("th", { scope: "col", class: classes }, title)))),
    el("tbody", {}, ...rows.map((row) => el("tr", {}, ...columns.map(([, classes, cell]) => el("td", { class: classes }, cell(row)))))));
}

/** Buttons of which one is pressed. @param {string} label @param {string[]} options @param {string} first @param {(choice: string) => void} chosen */
export function choices(label, options, first, chosen) {
  const buttons = options.map((option) => el("button", { value: option, "aria-pressed": String(option === first), click: () => choose(option) }, option));
  /** @param {string} choice */
  function choose(choice) {
    for (const button of buttons) button.ariaPressed = String(button.value === choice);
    chosen(choice);
  }
  return el("div", { class: "choices", role: "group", "aria-label": label }, ...buttons);
}

/** Indented JSON. Its own line breaks are the only real ones. @param {unknown} value */
export function json(value) {
  return el("pre", {}, ...JSON.stringify(value, null, 2).split("\n").map((line) => el("span", {}, line)));
}

/**
 * A bar of what is spent and held, out of a limit.
 * @param {{spent: number, held?: number, max: number, locked?: boolean, label: string}} use
 */
export function bar({ spent, held = 0, max, locked = false, label }) {
  const part = (/** @type {number} */ n) => (n > 0 ? Math.min(n / max, 1) : 0);
  const level = part(spent + held);
  const [solid, striped] = [el("i"), el("i", { class: "held" })];
  solid.style.width = `${(100 * part(spent)).toFixed(1)}%`;
  striped.style.width = `${(100 * (level - part(spent))).toFixed(1)}%`;
  const tone = locked || level >= 1 ? "full" : level >= 0.8 ? "near" : "fine";
  return el("div", { class: `bar ${tone}`, role: "meter", "aria-label": label, "aria-valuenow": Math.round(100 * level) }, solid, striped);
}

const filterLabels = { corp: "Corp", profile: "Profile", vm: "VM", rule: "Rule" };

/**
 * The filters of a listing, which are kept in the address.
 * @param {string} view
 * @param {Record<string, string>} query
 * @param {() => void} changed
 * @param {Record<string, string>} [labels]
 * @param {Record<string, string>} [kept] What else the view has in its address.
 */
export function filters(view, query, changed, labels = filterLabels, kept = {}) {
  /** @type {Record<string, string>} */
  const values = {};
  const fields = Object.entries(labels).map(([name, label]) => {
    const input = el("input", { name, type: "search", placeholder: "All", list: `known-${name}`, autocomplete: "off", spellcheck: "false" });
    if (query[name]) input.value = values[name] = query[name];
    const known = el("datalist", { id: `known-${name}` });
    return { name, input, known, element: el("label", {}, label, input, known) };
  });

  let typing = 0;
  function apply() {
    if (!element.isConnected) return;
    for (const { name, input } of fields) {
      if (input.value) values[name] = input.value;
      else delete values[name];
    }
    history.replaceState(null, "", address(view, { ...values, ...kept }));
    changed();
  }
  // A new filter costs the engine a scan, so it waits for a pause in the typing.
  const input = () => {
    clearTimeout(typing);
    typing = setTimeout(apply, 300);
  };
  const element = el("div", { class: "filters", role: "search", input }, ...fields.map((field) => field.element));

  return {
    element,
    values,
    active: () => Object.keys(values).length > 0,
    /** Offers the names in these rows as completions. @param {Record<string, any>[]} rows */
    suggest(rows) {
      for (const { name, known } of fields) {
        const offered = new Set([...known.options].map((option) => option.value));
        for (const value of new Set(rows.map((row) => row[name]))) {
          if (value && !offered.has(value) && known.options.length < 200) known.append(Object.assign(el("option", {}, value), { value }));
        }
      }
    },
  };
}
