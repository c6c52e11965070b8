// The guide: a row of the timeline for each channel and program.
import { html } from "./dom.js";
import { moment, span } from "./format.js";
import { playlistOf, showing, showingsWithin } from "./listings.js";
import { nothingOnAir } from "./now.js";
import { timeline, trackWidth } from "./timeline.js";
import { choices, link, name, note, omitted } from "./widgets.js";

/**
 * @typedef {import("./documents.js").Listings} Listings
 * @typedef {import("./timeline.js").Block} Block
 * @typedef {import("./timeline.js").Window} Window
 */

const SPANS = [120, 900, 3600, 21600, 86400];
const MOST_LANES = 6;
const LEAST_BLOCK_PIXELS = 48;

/** A title has the same colour wherever it is shown. @param {string} title */
function hueOf(title) {
  return [...title].reduce((hue, letter) => (hue * 29 + letter.charCodeAt(0) * 137) % 359, 0);
}

/** @param {import("./documents.js").Item} item @param {number} now @returns {Block} */
function blockOf({ title, begins, ends }, now) {
  const until = ends < now + 86400 ? ` to ${moment(ends, now)}` : "";

  return {
    begins,
    ends,
    kind: begins <= now ? "current" : "coming",
    hue: hueOf(title ?? ""),
    text: [html("b", {}, name(title)), " ", moment(begins, now).replace(/(?<=:\d\d):00$/, "")],
    title: `${title}, from ${moment(begins, now)}${until}`,
  };
}

/**
 * @param {import("./documents.js").Channel | import("./documents.js").Program} subject
 * @param {string} kind
 */
function labelOf(subject, kind) {
  return [
    html("a", { href: link({ play: playlistOf(subject) }) }, name(subject.name)),
    note(subject.private && "private, ", kind),
  ];
}

/** @param {import("./documents.js").Channel} channel @param {Window} window */
function channelRow(channel, { to, now }) {
  const { items, unlisted_from: begins } = channel;
  const blocks = [];
  let free = now;

  /** @param {number} ends */
  const fillUntil = (ends) =>
    ends > free &&
    blocks.push({ begins: free, ends, kind: "filler", text: "Filler", title: "Filler" });

  for (const item of items) {
    fillUntil(item.begins);
    blocks.push(blockOf(item, now));
    free = item.ends;
  }
  fillUntil(begins ?? to);
  if (begins !== undefined) {
    const text = "More in guide.xml";
    blocks.push({ begins, ends: to, kind: "unlisted", text, title: text });
  }
  return { label: labelOf(channel, "channel"), blocks };
}

/**
 * Showings that overlap take turns on lanes. If they are too many to tell apart, they are one
 * block.
 * @param {import("./documents.js").Run} run
 * @param {Window} window
 * @param {number} pixels
 * @returns {Block[]}
 */
function runBlocks(run, { from, to, now }, pixels) {
  const { first, end } = showingsWithin(run, from, to);
  const lanes = Math.ceil(run.length / run.period);
  const isDense = (lanes * run.period * pixels) / (to - from) < LEAST_BLOCK_PIXELS;

  if (end - first > 1 && (lanes > MOST_LANES || isDense)) {
    const often = `every ${span(run.period)}`;
    const whole = { ...showing(run, first), ends: showing(run, end - 1).ends };
    const text = [html("b", {}, name(run.title)), " ", often];

    return [{ ...blockOf(whole, now), text, title: `${run.title}, ${often}` }];
  }
  return Array.from({ length: end - first }, (_, i) => showing(run, first + i)).map((item) => ({
    ...blockOf(item, now),
    lane: end - first > 1 ? Math.floor(item.begins / run.period) % lanes : 0,
  }));
}

/**
 * @param {import("./documents.js").Program} program
 * @param {Window} window
 * @param {number} pixels
 */
function programRow(program, window, pixels) {
  const blocks = program.runs.flatMap((run) => runBlocks(run, window, pixels));
  const period = program.runs.at(-1)?.period;

  return {
    label: labelOf(program, period ? `every ${span(period)}` : "not today"),
    blocks,
    lanes: 1 + Math.max(0, ...blocks.map((block) => block.lane ?? 0)),
  };
}

/** One that holds a few showings of a usual length. @param {Listings} listings */
function fittingSpan({ channels, programs }) {
  const lengths = [
    ...channels.flatMap(({ items }) => items.slice(0, 1).map((item) => item.ends - item.begins)),
    ...programs.flatMap(({ runs }) => runs.map((run) => Math.max(run.length, run.period))),
  ].sort((a, b) => a - b);
  const usual = lengths[lengths.length >> 1] ?? 600;

  return SPANS.find((seconds) => seconds >= 2 * usual) ?? 86400;
}

/** @param {Listings} listings @param {import("./widgets.js").View} view */
export function drawGuide(listings, { now, width, options }) {
  const { channels, programs, total } = listings;
  const ahead = SPANS.find((s) => String(s) === options.get("span")) ?? fittingSpan(listings);
  const window = { from: now, to: now + ahead, now };
  const rows = [
    ...channels.map((channel) => channelRow(channel, window)),
    ...programs.map((program) => programRow(program, window, trackWidth(width))),
  ];

  if (total === 0) return [nothingOnAir()];
  return [
    choices(
      "Time ahead",
      SPANS.map((seconds) => ({
        text: span(seconds),
        href: link({ page: "guide", span: String(seconds) }),
        isChosen: seconds === ahead,
      })),
    ),
    html("section", { class: "card" }, timeline(rows, window, width)),
    omitted(rows.length, total, "channels and programs"),
    note(
      "For a television or a media centre: ",
      html("a", { href: "channels.m3u" }, "channels.m3u"),
      " and ",
      html("a", { href: "guide.xml" }, "guide.xml"),
      ".",
    ),
  ];
}
