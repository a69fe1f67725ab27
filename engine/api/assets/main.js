// Opens the view that the address names, and keeps it and the header fresh.

import { asks } from "./asks.js";
import { changeClicked } from "./change.js";
import { counters } from "./counters.js";
import { detections } from "./detections.js";
import { fill } from "./dom.js";
import { clock, number } from "./format.js";
import { overview } from "./overview.js";
import { address } from "./parts.js";
import { rules } from "./rules.js";
import { getStatus, post, Refusal } from "./server.js";
import { spend } from "./spend.js";
import { vm } from "./vm.js";
import { vms } from "./vms.js";

const views = new Map(Object.entries({ overview, counters, detections, asks, rules, vms, spend, vm }));
const themes = ["auto", "light", "dark"];

const find = (/** @type {string} */ selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const [main, badge, link, notice] = ["main", "#badge", "#link", "#notice"].map(find);
const tabs = [...document.querySelectorAll("nav a")];

/** @type {import("./parts.js").View} */
let view;
let title = "";
let [timer, running, again, lastHeard] = [0, false, false, 0];

function open() {
  const [, wanted = "", search = ""] = location.hash.match(/^#\/(\w+)\??(.*)/) ?? [];
  const name = views.has(wanted) ? wanted : "overview";
  const hadFocus = main.contains(document.activeElement);
  view = (views.get(name) ?? overview)(Object.fromEntries(new URLSearchParams(search)));
  main.replaceChildren(view.element);
  if (hadFocus) main.focus({ preventScroll: true });
  scrollTo(0, 0);
  for (const tab of tabs) tab.ariaCurrent = tab.getAttribute("href") === address(name === "vm" ? "vms" : name) ? "page" : null;
  title = `${main.querySelector("h1")?.textContent} · Weir`;
  refresh();
}

/** @param {string} state @param {string} label @param {string} problem */
function showLink(state, label, problem) {
  link.className = `state ${state}`;
  fill(link, label);
  fill(notice, problem);
  notice.hidden = !problem;
  main.classList.toggle("stale", state === "lost");
}

/** @param {import("./server.js").Status} status */
function showStatus({ asks, health }) {
  fill(badge, number(asks));
  badge.hidden = !asks;
  document.title = asks ? `(${asks}) ${title}` : title;
  const problems = Object.entries(health.checks).filter(([, state]) => state !== "ok").map(([name, state]) => `${name}: ${state}`);
  showLink(health.status, health.status === "ok" ? "Live" : health.status, health.status === "failing" ? problems.join("; ") : "");
}

// Refreshes never overlap, so an old answer cannot overwrite a newer one.
async function refresh() {
  again = running;
  if (running) return;
  running = true;
  clearTimeout(timer);
  try {
    const status = await getStatus();
    // A hidden tab keeps up only its title, and its asks.
    if (!document.hidden || view.element.matches(".asks")) await view.refresh(status);
    showStatus(status);
    lastHeard = Date.now();
  } catch (error) {
    const cause = error instanceof Refusal ? `Weir answered: ${error.message}.` : "Weir cannot be reached.";
    showLink("lost", "Disconnected", `${cause} ${lastHeard ? `These figures are from ${clock(lastHeard)}. ` : ""}Trying again…`);
  }
  running = false;
  timer = setTimeout(refresh, again ? 0 : document.hidden ? 5000 : 1000);
}

/** @param {string} theme */
function showTheme(theme) {
  document.documentElement.dataset.theme = theme;
  fill(find("#theme"), `Theme: ${theme}`);
}

find("#theme").addEventListener("click", () => {
  const theme = themes[(themes.indexOf(document.documentElement.dataset.theme ?? "") + 1) % themes.length];
  showTheme(theme);
  localStorage.setItem("theme", theme);
});

find("#sign-out").addEventListener("click", () => post("/sign-out").then(() => location.replace("/sign-in"), refresh));

addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || /** @type {Element} */ (event.target).closest("input, select, dialog")) return;
  const href = tabs[Number(event.key) - 1]?.getAttribute("href");
  if (href) location.hash = href;
  const filter = /** @type {HTMLElement | null} */ (main.querySelector("input[name=vm]"));
  if (event.key === "/" && filter) {
    event.preventDefault();
    filter.focus();
  }
});
main.addEventListener("click", changeClicked);
addEventListener("hashchange", open);
addEventListener("refresh", refresh);
document.addEventListener("visibilitychange", refresh);
showTheme(localStorage.getItem("theme") ?? "auto");
open();
