// Each disk's booked and used time in a round, beside the server's memory and bandwidth.
import { html, svg } from "./dom.js";
import { count, milliseconds, rate, size } from "./format.js";
import { badge, bar, card, empty, grouped, legend, name, note, omitted } from "./widgets.js";

/** @typedef {import("./documents.js").Disk} Disk */

const KEPT_ROUNDS = 30;

/**
 * @param {string} label
 * @param {number} whole
 * @param {Record<string, number>} parts
 * @param {(amount: number) => string} words
 */
function meter(label, whole, parts, words) {
  const amounts = Object.entries(parts).map(([kind, part]) => `${words(part)} ${kind}`);

  return html(
    "div",
    { class: "meter" },
    html("span", { class: "spread" }, html("b", {}, label), note(`of ${words(whole)}`)),
    bar(whole, parts),
    note(amounts.join(", ")),
  );
}

/** @param {Disk["rounds"]} rounds */
function history(rounds) {
  const top = Math.max(...rounds.flat());
  const label = `Last ${count(rounds.length, "busy round")}`;

  /** @param {string} kind @param {number} i @param {number} seconds @param {number} width */
  const column = (kind, i, seconds, width) =>
    svg("rect", {
      class: kind,
      x: KEPT_ROUNDS - rounds.length + i + (1 - width) / 2,
      y: 1 - seconds / top,
      width,
      height: seconds / top,
    });

  if (!(top > 0)) return note("It has had no booked work yet.");
  return html(
    "div",
    { class: "meter" },
    html("span", { class: "spread" }, html("b", {}, label), note(`up to ${milliseconds(top)}`)),
    svg(
      "svg",
      { viewBox: `0 0 ${KEPT_ROUNDS} 1`, preserveAspectRatio: "none", "aria-hidden": "true" },
      rounds.flatMap(([modelled, measured], i) => [
        column("booked", i, modelled, 0.85),
        column("used", i, measured, 0.45),
      ]),
    ),
  );
}

/** @param {Disk} disk */
function healthOf({ problem, state, keeps_to_model }) {
  if (problem) return badge("failed", "bad");
  if (state !== "active") return badge(state, "warning");
  return keeps_to_model === false ? badge("slow", "warning") : badge("healthy", "good");
}

/** @param {Disk} disk */
function drawDisk(disk) {
  const { bookable, booked, used = 0, capacity, free, overruns, problem } = disk;

  return card(
    [name(disk.disk_array), `disk ${disk.disk}`, healthOf(disk)],
    problem && html("p", { class: "bad" }, name(problem)),
    html(
      "div",
      { class: "grid" },
      meter("Time in a round", bookable, { booked, used }, milliseconds),
      history(disk.rounds),
      meter("Space", capacity, { used: capacity - free }, size),
    ),
    Boolean(overruns) && html("p", { class: "bad" }, `${count(overruns ?? 0, "round")} overran.`),
  );
}

/** @param {import("./documents.js").State} state */
export function drawDisks({ server, disks, disk_count }) {
  const memory = { booked: server.memory_booked, used: server.memory_used };

  return [
    legend({ booked: "Booked, by the model", used: "Used, as measured" }),
    card(
      "Server",
      html(
        "div",
        { class: "grid" },
        meter("Buffer memory", server.buffer_pool, memory, size),
        meter("Outgoing bandwidth", server.network_rate, { booked: server.network_booked }, rate),
      ),
    ),
    ...grouped(disks, (disk) => disk.disk_array).map((array) =>
      html("div", { class: "grid" }, array.map(drawDisk)),
    ),
    omitted(disks.length, disk_count, "disks"),
    disk_count === 0 &&
      empty(
        "No disks yet",
        "A disk is a folder in which the server makes one large file.",
        "SELECT reel.add_disk('/srv/reel/d0', '200 GB');",
      ),
  ];
}
