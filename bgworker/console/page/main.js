// Keeps the page that the address names in step with the server.
import { drawDisks } from "./disks.js";
import { fetchDocument, Refusal, serverTime } from "./documents.js";
import { find, html, update } from "./dom.js";
import { drawEvents } from "./events.js";
import { clock } from "./format.js";
import { drawGuide } from "./guide.js";
import { drawJukeboxes } from "./jukeboxes.js";
import { caption, choose, drawNow, playlistIn } from "./now.js";
import { tune } from "./player.js";
import { drawRequests } from "./requests.js";
import { drawSharing } from "./sharing.js";
import { drawTree } from "./tree.js";
import { empty, link, note } from "./widgets.js";

/**
 * @typedef {import("./documents.js").Listings} Listings
 * @typedef {import("./documents.js").State} State
 * @typedef {import("./widgets.js").View} View
 * @typedef {{ key: string, tab: string, heading: string }} Page
 */

/**
 * @template Data
 * @typedef {Page & { draw: (data: Data, view: View) => import("./dom.js").Child[] }} PageOf
 */

/** @type {PageOf<Listings>[]} */
const PUBLIC_PAGES = [
  { key: "now", tab: "Now", heading: "On now", draw: drawNow },
  { key: "guide", tab: "Guide", heading: "Guide", draw: drawGuide },
];

/** @type {PageOf<State>[]} */
const OPERATOR_PAGES = [
  { key: "requests", tab: "Requests", heading: "Requests", draw: drawRequests },
  { key: "disks", tab: "Disks", heading: "Disks", draw: drawDisks },
  { key: "tree", tab: "Tree", heading: "Scheduling tree", draw: drawTree },
  { key: "sharing", tab: "Sharing", heading: "Shared reads", draw: drawSharing },
  { key: "jukeboxes", tab: "Jukeboxes", heading: "Jukeboxes", draw: drawJukeboxes },
  { key: "events", tab: "Events", heading: "Events", draw: drawEvents },
];

const PAGES = [...PUBLIC_PAGES, ...OPERATOR_PAGES];
const TOKEN_KEY = `pg_reel token ${location.pathname}`;
const TICK_MS = 1000;

/** Listings change seldom, and their pages follow the clock by themselves. */
const PUBLIC_POLL_MS = 5000;

/** @param {string} selector */
const element = (selector) => find(selector, HTMLElement);

/** @type {Listings | State | undefined} */
let latest;
let token = storage()?.getItem(TOKEN_KEY) ?? null;
let options = new URLSearchParams();
let playing = "";
let trouble = "";
let wasRefused = false;
let isPaused = false;
let polls = 0;
let timer = 0;

/** A browser that blocks cookies throws. */
function storage() {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

/** @param {string | null} newToken */
function setToken(newToken) {
  token = newToken;
  if (token === null) storage()?.removeItem(TOKEN_KEY);
  else storage()?.setItem(TOKEN_KEY, token);
  if (latest && "server" in latest) latest = undefined;
  isPaused = wasRefused = false;
}

function currentPage() {
  return PAGES.find(({ key }) => key === options.get("page")) ?? PAGES[0];
}

/** @param {Page} shown */
function drawHeader(shown) {
  const isLocked = token === null;
  const pages = isLocked ? [...PUBLIC_PAGES, { ...OPERATOR_PAGES[0], tab: "Operator" }] : PAGES;
  const chosen = pages.find(({ key }) => key === shown.key) ?? pages.at(-1);
  const state = trouble ? "Offline" : isPaused ? "Paused" : latest ? "Live" : "Connecting";
  const since = latest ? ` This is how things stood at ${clock(latest.now)}.` : "";

  update(
    element("nav"),
    pages.map((page) =>
      html(
        "a",
        { href: link({ page: page.key }), "aria-current": page === chosen && "page" },
        page.tab,
      ),
    ),
  );
  update(element("h1"), shown.heading);
  update(element("#pause"), state);
  update(element("#trouble"), trouble && `${trouble}${since} Trying again…`);
  document.title = `${shown.heading} · pg_reel`;
  document.body.dataset.state = state.toLowerCase();
  element("#pause").ariaPressed = String(isPaused);
  element("#trouble").hidden = !trouble;
  element("#sign-out").hidden = isLocked;
}

/** @param {Listings | undefined} listings if the player is to be shown @param {View} view */
function drawPlayer(listings, view) {
  const choice = listings && choose(listings, view);

  // It is kept to, or the player would hop between programs as their showings begin and end.
  if (choice?.path && !choice.obstacle) options.set("play", (playing = choice.path));
  element("#player").hidden = !choice;
  update(element("#caption"), choice && caption(choice, view.now));
  tune(choice ?? {});
}

/** @param {Page} page @param {Listings | State | undefined} data @param {View} view */
function contentOf(page, data, view) {
  const open = PUBLIC_PAGES.find((other) => other === page);
  const guarded = OPERATOR_PAGES.find((other) => other === page);

  if (data && open) return open.draw(data, view);
  if (data && "server" in data) return guarded?.draw(data, view);
  if (data && !data.takes_token)
    return empty(
      "The operator’s pages are closed",
      "A superuser opens them by setting a token.",
      "ALTER SYSTEM SET reel.console_token = 'a-long-secret';\nSELECT pg_reload_conf();",
    );
  return (!data || token !== null) && !trouble && note("Loading…");
}

function draw() {
  const page = currentPage();
  const now = latest && (trouble || isPaused) ? latest.now : serverTime();
  const scale = parseFloat(getComputedStyle(document.documentElement).fontSize) / 16;
  const view = { now, width: element(".columns").clientWidth / scale, options };
  const needsToken = token === null && OPERATOR_PAGES.some((other) => other === page);

  drawHeader(page);
  update(element("#clock"), latest && clock(now));
  drawPlayer(page === PAGES[0] ? latest : undefined, view);
  update(element("#page"), contentOf(page, latest, view));
  element("#sign-in").hidden = !(needsToken && latest?.takes_token);
  element("#refusal").hidden = !wasRefused;
}

/** A later call supersedes one whose answer has yet to come. */
async function poll() {
  const number = ++polls;

  clearTimeout(timer);
  if (isPaused || document.hidden) return;

  const result = await fetchDocument(token).catch((/** @type {Error} */ error) => error);

  if (number !== polls) return;
  if (result instanceof Refusal) {
    setToken(null);
    wasRefused = true;
    if (PUBLIC_PAGES.some((page) => page === currentPage()))
      location.replace(link({ page: OPERATOR_PAGES[0].key }));
    return refresh();
  }
  if (!(result instanceof Error)) latest = result;
  trouble = result instanceof Error ? result.message : "";
  timer = setTimeout(poll, token === null && !trouble ? PUBLIC_POLL_MS : TICK_MS);
  draw();
}

/** Draws as each of the server's seconds begins. */
function tick() {
  setTimeout(tick, TICK_MS - ((serverTime() * 1000) % TICK_MS) + 5);
  if (!document.hidden) draw();
}

function refresh() {
  poll();
  draw();
}

/** A token is taken out of the address, so that it is not copied or bookmarked with it. */
function followAddress() {
  options = new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B"));
  if (options.has("token")) {
    setToken(options.get("token"));
    options.delete("token");
    history.replaceState(null, "", link(Object.fromEntries(options)));
  }
  if (playing && !options.has("play")) options.set("play", playing);
  refresh();
}

/** @param {string} selector @param {(input: HTMLInputElement) => void} action */
function onSubmit(selector, action) {
  const input = find(`${selector} input`, HTMLInputElement);

  input.addEventListener("input", () => input.setCustomValidity(""));
  element(selector).addEventListener("submit", (event) => {
    event.preventDefault();
    action(input);
    if (input.reportValidity()) input.value = "";
  });
}

onSubmit("#sign-in", (input) => {
  setToken(input.value.trim());
  poll();
});
onSubmit("#open-address", (input) => {
  const path = playlistIn(input.value);

  if (path) location.hash = link({ play: path });
  else input.setCustomValidity("That is not the address of a request, a showing or a channel.");
});
element("#sign-out").addEventListener("click", () => {
  setToken(null);
  refresh();
});
element("#pause").addEventListener("click", () => {
  isPaused = !isPaused;
  refresh();
});
addEventListener("hashchange", () => {
  scrollTo(0, 0);
  followAddress();
});
addEventListener("resize", draw);
document.addEventListener("visibilitychange", poll);
followAddress();
tick();
