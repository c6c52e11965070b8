// Plays one HLS address, by hls.js or else by the browser's own means, and says why it does not.
import { find } from "./dom.js";

/**
 * @typedef {typeof import("hls.js").default} HlsClass
 * @typedef {{ path?: string, repeats?: boolean, obstacle?: string }} Choice
 *   One that repeats is opened again when it ends. An obstacle keeps it from being opened.
 */

const RETRY_MS = 3000;
const FROZEN_MS = 8000;

const video = find("video", HTMLVideoElement);
const status = find("#player-status", HTMLElement);

/** @type {HlsClass | undefined} */
let Hls;
/** @type {InstanceType<HlsClass> | undefined} */
let hls;
/** @type {Choice} */
let chosen = {};
let isReady = false;
let isOpen = false;
let hasPlayed = false;
let retry = 0;
let watchdog = 0;

/** @param {string} text */
function say(text) {
  if (status.textContent !== text) status.textContent = text;
}

function close() {
  clearTimeout(retry);
  clearTimeout(watchdog);
  hls?.destroy();
  hls = undefined;
  video.removeAttribute("src");
  video.load();
}

function reopen() {
  close();
  isOpen = false;
  tune(chosen);
}

/** @param {string} reason @param {boolean} mayPass */
function fail(reason, mayPass) {
  close();
  say(mayPass ? `${reason} Trying again…` : reason);
  if (mayPass) retry = setTimeout(reopen, RETRY_MS);
}

/** Nobody stands by a screen on a wall to reload it. */
function watchForFreeze() {
  clearTimeout(watchdog);
  if (chosen.repeats) watchdog = setTimeout(() => video.paused || reopen(), FROZEN_MS);
}

/** @param {unknown} _ @param {import("hls.js").ErrorData} error */
function onHlsError(_, { fatal, type, response, networkDetails }) {
  const code = response?.code ?? 0;
  const isText = networkDetails instanceof XMLHttpRequest && networkDetails.responseType === "text";
  const said = isText && /^[^<\n]+\n$/.exec(networkDetails.responseText)?.[0].trim();

  if (!fatal) return;
  if (type !== Hls?.ErrorTypes.NETWORK_ERROR)
    fail("This browser cannot play this stream.", Boolean(chosen.repeats) && hasPlayed);
  else fail(said || "The stream does not arrive.", chosen.repeats || code < 400 || code >= 500);
}

/** @param {string} path */
function open(path) {
  isOpen = true;
  say("Tuning in…");
  if (Hls?.isSupported()) {
    // The security policy allows no worker.
    hls = new Hls({ enableWorker: false, backBufferLength: 30 });
    hls.on(Hls.Events.ERROR, onHlsError);
    hls.loadSource(path);
    hls.attachMedia(video);
  } else if (video.canPlayType("application/vnd.apple.mpegurl")) video.src = path;
  else say("This browser cannot play HLS. Open the stream’s address in VLC, mpv or ffplay.");
}

/** What is playing goes on if it is chosen again, whatever the obstacle. @param {Choice} choice */
export function tune(choice) {
  if (choice.path !== chosen.path && isOpen) {
    close();
    isOpen = hasPlayed = false;
  }
  chosen = choice;
  if (isOpen || !isReady) return;
  if (choice.path === undefined || choice.obstacle) say(choice.obstacle ?? "");
  else open(choice.path);
}

video.autoplay = true;
video.addEventListener("loadeddata", () => {
  hasPlayed = true;
  say("");
});
video.addEventListener("timeupdate", watchForFreeze);
video.addEventListener("ended", () => chosen.repeats && reopen());
video.addEventListener("error", () => {
  if (!hls) fail("The stream cannot be played.", Boolean(chosen.repeats));
});

// hls.js comes last, so that the page need not wait for it.
addEventListener("DOMContentLoaded", () => {
  Hls = /** @type {{ Hls?: HlsClass }} */ (globalThis).Hls;
  find("#no-hls-js", HTMLElement).hidden = Hls !== undefined;
  isReady = true;
  tune(chosen);
});
