// What is on now, and the choice of what the player plays.
import { html } from "./dom.js";
import { figure, moment, span } from "./format.js";
import { nowAndNext, playlistOf } from "./listings.js";
import { badge, bar, card, empty, link, name, note, omitted, tiles } from "./widgets.js";

/**
 * @typedef {import("./documents.js").Listings} Listings
 * @typedef {import("./documents.js").Channel | import("./documents.js").Program} Subject
 * @typedef {import("./documents.js").State} State
 * @typedef {import("./widgets.js").View} View
 */

const STREAM =
  /(?:^|\/)((?:signed\/\d+\/\w+\/)?(?:request|program|showing|channel)s\/[\w/]+)\.\w+$/;

/**
 * Only this server's streams are played, whatever host an address names.
 * @param {string} address
 */
export function playlistIn(address) {
  const path = STREAM.exec(address.trim())?.[1];

  return path && `${path}.m3u8`;
}

export function nothingOnAir() {
  return empty(
    "Nothing is on air",
    "Public channels and programs appear here as soon as they are committed.",
    "INSERT INTO reel.programs (name, clip, period)\nVALUES ('matinee', 'sintel', '5 min');\n" +
      "SELECT * FROM reel.schedule();",
  );
}

/** @param {Subject} subject @param {number} now */
function obstacleOf(subject, now) {
  const { current, next } = nowAndNext(subject, now);
  const noHls = "This is not offered by HLS. Open its address in VLC, mpv or ffplay.";

  if (subject.private) return "This is private. Play an address from reel.sign().";
  if (!("runs" in subject)) return subject.hls ? undefined : noHls;
  if (!current && !next) return "There is no showing in the next 24 hours.";
  if (!subject.runs.some((run) => run.hls)) return noHls;
  return current ? undefined : next && `The next showing is at ${moment(next.begins, now)}.`;
}

/**
 * What the address names; or else the first thing that can be watched.
 * @param {Listings} listings
 * @param {View} view
 */
export function choose({ channels, programs }, { now, options }) {
  const subjects = [...channels, ...programs];
  const named = playlistIn(options.get("play") ?? "");
  const subject = named
    ? subjects.find((subject) => playlistOf(subject) === named)
    : (subjects.find((subject) => !obstacleOf(subject, now)) ?? subjects.at(0));
  const path = named ?? (subject && playlistOf(subject));

  return {
    subject,
    path,
    repeats: /(?:programs|channels)\//.test(path ?? ""),
    obstacle: subject ? obstacleOf(subject, now) : path ? undefined : "Nothing is on air.",
  };
}

/** @param {ReturnType<typeof choose>} choice @param {number} now */
export function caption({ subject, path }, now) {
  if (!subject) {
    const heading = path?.startsWith("requests/") ? "On demand" : "From an address";
    return path ? [html("h2", {}, heading)] : [];
  }

  const isProgram = "runs" in subject;
  const description = (isProgram ? subject : nowAndNext(subject, now).current)?.description;
  const address = new URL(playlistOf(subject).replace("m3u8", "ts"), location.href).href;

  return [
    html("h2", {}, name(subject.name), isProgram && subject.rating && badge(subject.rating)),
    description && html("p", {}, name(description)),
    !subject.private && note("For other players: ", html("code", {}, address)),
  ];
}

/** @param {Subject} subject @param {boolean} isChosen @param {number} now */
function drawSubject(subject, isChosen, now) {
  const { current, next } = nowAndNext(subject, now);
  const isProgram = "runs" in subject;
  const hasEnd = current && current.ends < now + 86400;

  return html(
    "li",
    {},
    html(
      "a",
      { href: link({ play: playlistOf(subject) }), "aria-current": isChosen && "true" },
      html(
        "span",
        { class: "spread" },
        html("strong", {}, name(subject.name)),
        subject.private && badge("private", "warning"),
        (current || !isProgram) && badge("on air", "tally"),
      ),
      html(
        "span",
        { class: "spread note" },
        current
          ? name(current.title)
          : !isProgram
            ? name("Between items")
            : next && name(next.title),
        next && html("span", {}, `next in ${span(Math.ceil(next.begins - now))}`),
      ),
      bar(hasEnd ? current.ends - current.begins : 1, { used: hasEnd ? now - current.begins : 0 }),
    ),
  );
}

/** @param {State} state */
function drawVitals({ streams, server, disks }) {
  const hasFailed = disks.some((disk) => disk.problem);

  /** @param {number} load */
  const booked = (load) => `${Math.ceil(100 * load)}%`;

  return tiles([
    ["Streams", figure(streams.count)],
    ["Viewers", figure(streams.viewers)],
    ["Late units", figure(streams.late_units), streams.late_units > 0 && "bad"],
    hasFailed
      ? ["Disks", "Failed", "bad"]
      : ["Busiest disk", booked(Math.max(0, ...disks.map((disk) => disk.booked / disk.bookable)))],
    ["Memory", booked(server.memory_booked / server.buffer_pool)],
    ["Bandwidth", booked(server.network_booked / server.network_rate)],
  ]);
}

/** @param {Listings | State} listings @param {View} view */
export function drawNow(listings, view) {
  const { channels, programs, total } = listings;
  const { subject: chosen } = choose(listings, view);

  /** @param {string} heading @param {Subject[]} subjects */
  const list = (heading, subjects) =>
    subjects.length > 0 &&
    card(
      heading,
      html(
        "ul",
        { class: "stations" },
        subjects.map((subject) => drawSubject(subject, subject === chosen, view.now)),
      ),
    );

  return [
    "server" in listings && drawVitals(listings),
    total === 0 && nothingOnAir(),
    list("Channels", channels),
    list("Programs", programs),
    omitted(channels.length + programs.length, total, "channels and programs"),
  ];
}
