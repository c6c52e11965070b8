// The programs on air as scheduling trees (see extension/scheduling/tree.h). The server keeps only
// each program's period and slot. Those fix its path, so the trees are drawn from them.
import { html } from "./dom.js";
import { figure, span } from "./format.js";
import { card, empty, grouped, name, note, omitted, table } from "./widgets.js";

/** @typedef {import("./documents.js").Slot} Slot */

/** @param {number} a @param {number} b @returns {number} */
const gcd = (a, b) => (b === 0 ? a : gcd(b, a % b));

/** The most edges among which all can be dealt out. @param {Slot[]} slots @param {number} modulus */
function weightOf(slots, modulus) {
  return slots.map(({ period }) => period / modulus).reduce(gcd);
}

/**
 * Parts the slots that come down one edge into sets that can each go under one node.
 * @param {Slot[]} slots @param {number} modulus
 */
function splittable(slots, modulus) {
  /** @type {Slot[][]} */
  const sets = [];

  for (const slot of [...slots].sort((a, b) => a.period - b.period)) {
    const set = sets.find((others) => weightOf([...others, slot], modulus) > 1);

    if (set) set.push(slot);
    else sets.push([slot]);
  }
  return sets;
}

/** @param {Slot[]} slots that are all alike @param {number} round */
function drawLeaf(slots, round) {
  const { slot, period } = slots[0];
  const wait = (((slot - round) % period) + period) % period;

  return html(
    "div",
    { class: wait === 0 ? "leaf current" : "leaf" },
    slots.map(({ program }) => html("b", {}, name(program))),
    note(`every ${span(period)}, ${wait === 0 ? "starts now" : `next in ${span(wait)}`}`),
  );
}

/** @param {Slot[]} slots @param {number} modulus @param {number} round @returns {Element[]} */
function drawNode(slots, modulus, round) {
  const weight = weightOf(slots, modulus);

  /** @param {Slot} slot */
  const edgeOf = ({ slot }) => Math.floor(slot / modulus) % weight;

  const edges = grouped(slots, edgeOf).sort(([a], [b]) => edgeOf(a) - edgeOf(b));
  const free = weight - edges.length;

  return [
    html("span", { class: "node", title: `Weight ${weight}` }, weight),
    html(
      "ul",
      {},
      edges.map((below) =>
        html(
          "li",
          {},
          html("span", { class: "edge" }, edgeOf(below[0])),
          drawBelow(below, modulus * weight, round),
        ),
      ),
      free > 0 && html("li", {}, html("span", { class: "free note" }, `${figure(free)} free`)),
    ),
  ];
}

/**
 * All that shares one round in every `modulus`: a leaf, nodes, or a fork to several of these.
 * @param {Slot[]} slots @param {number} modulus @param {number} round
 */
function drawBelow(slots, modulus, round) {
  const here = slots.filter(({ period }) => period === modulus);
  const rarer = slots.filter(({ period }) => period > modulus);
  const parts = [
    ...(here.length > 0 ? [[drawLeaf(here, round)]] : []),
    ...splittable(rarer, modulus).map((set) => drawNode(set, modulus, round)),
  ];

  return parts.length === 1
    ? parts[0]
    : html(
        "ul",
        { class: "fork" },
        parts.map((part) => html("li", {}, part)),
      );
}

/** @param {Slot[]} slots of one array or disk @param {number} round */
function drawArray(slots, round) {
  const { disk_array, disk } = slots[0];

  return card(
    ["Array", name(disk_array), disk !== undefined && `disk ${disk}`],
    html(
      "div",
      { class: "tree", tabindex: 0, role: "group", "aria-label": "Scheduling tree" },
      drawBelow(slots, 1, round),
    ),
  );
}

/** @param {import("./documents.js").State} state @param {import("./widgets.js").View} view */
export function drawTree({ slots, airing_count, waiting }, { now }) {
  return [
    slots.length > 0
      ? note(
          "A node deals its rounds out in turn to as many edges as its number says. Each leaf so " +
            "gets one round in its period, in which its programs start. The branches of a dashed " +
            "fork share their rounds.",
        )
      : empty(
          "No periodic programs",
          "Programs are drawn here once they are scheduled, unless they keep local hours.",
          "SELECT * FROM reel.schedule();",
        ),
    ...grouped(slots, (slot) => `${slot.disk} ${slot.disk_array}`).map((group) =>
      drawArray(group, Math.floor(now)),
    ),
    omitted(slots.length, airing_count, "programs; none that keeps local hours"),
    waiting.length > 0 &&
      card(
        "Left out",
        table(waiting, { Program: (row) => name(row.program), Reason: (row) => name(row.reason) }),
      ),
  ];
}
