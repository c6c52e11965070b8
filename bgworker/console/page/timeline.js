// Rows of blocks along an axis of time: the guide, and the jukeboxes' Gantt charts.
import { html } from "./dom.js";
import { clock, percent } from "./format.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{ begins: number, ends: number, kind: string, text: Child | Child[], title: string,
 *   lane?: number, hue?: number }} Block
 * @typedef {{ label: Child | Child[], blocks: Block[], lanes?: number }} Row
 * @typedef {{ from: number, to: number, now: number }} Window
 */

const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const TICK_PIXELS = 90;

/**
 * The pixels left for blocks. charts.css puts labels above them on a narrow screen.
 * @param {number} width
 */
export function trackWidth(width) {
  return width - (width > 640 ? 230 : 30);
}

/**
 * Round local times, not too close to one another or to the ends.
 * @param {number} from
 * @param {number} to
 * @param {number} pixels
 */
export function ticks(from, to, pixels) {
  const least = ((to - from) * TICK_PIXELS) / Math.max(pixels, TICK_PIXELS);
  const step = STEPS.find((step) => step >= least) ?? Math.ceil(least / 86400) * 86400;
  const zone = new Date(from * 1000).getTimezoneOffset() * 60;
  const found = [];

  const first = Math.ceil((from + least / 3 - zone) / step) * step + zone;
  for (let at = first; at < to - least / 3; at += step)
    found.push({ at, text: clock(at, step < 60) });
  return found;
}

/** @param {Block} block @param {Window} window @param {number} pixels */
function drawBlock({ begins, ends, kind, text, title, lane = 0, hue = 0 }, { from, to }, pixels) {
  const shown = Math.min(ends, to) - Math.max(begins, from);
  const left = percent(begins - from, to - from);

  return html(
    "li",
    {
      class: kind,
      title,
      "aria-label": title,
      style: `left: ${left}; width: ${percent(shown, to - from)}; --lane: ${lane}; --hue: ${hue}`,
    },
    (shown * pixels) / (to - from) > 44 && html("span", {}, text),
  );
}

/** @param {Row[]} rows @param {Window} window @param {number} width */
export function timeline(rows, window, width) {
  const { from, to, now } = window;
  const pixels = trackWidth(width);

  /** @param {string} kind @param {number} at @param {string} [text] */
  const mark = (kind, at, text) =>
    html(
      "span",
      { class: kind, style: `left: ${percent(at - from, to - from)}` },
      text && html("span", {}, text),
    );

  /** @param {Row} row */
  const drawRow = ({ label, blocks, lanes = 1 }) =>
    html(
      "div",
      { class: "row" },
      html("div", { class: "label" }, label),
      html(
        "ol",
        { style: `--lanes: ${lanes}` },
        blocks
          .filter((block) => block.ends > from && block.begins < to)
          .map((block) => drawBlock(block, window, pixels)),
      ),
    );

  return html(
    "div",
    { class: "timeline" },
    html(
      "div",
      { class: "axis", "aria-hidden": "true" },
      ticks(from, to, pixels).map(({ at, text }) => mark("tick", at, text)),
      now >= from && now <= to && mark("now", now),
    ),
    rows.map(drawRow),
  );
}
