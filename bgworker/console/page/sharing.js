// Viewers who share reads. A chart shows how far each has been behind the first, so that lines draw
// together as streams merge: speeds differ too little for that to show in their positions.
import { svg } from "./dom.js";
import { count, figure, span } from "./format.js";
import { ticks } from "./timeline.js";
import { card, empty, grouped, legend, name, omitted, table, tiles } from "./widgets.js";

/**
 * @typedef {import("./documents.js").Course} Course
 * @typedef {import("./documents.js").Leg} Leg
 */

const SPEEDS = ["slow", "normal", "fast"];
const MEANINGS = { slow: "5% slow", normal: "Normal speed", fast: "5% fast" };
const FRAME = { height: 300, left: 44, right: 84, top: 22, bottom: 26 };

/** @param {Leg} leg @param {number} at */
function positionAt({ begins, position, speed }, at) {
  return position + Math.max(at - begins, 0) * (1 + speed / 20);
}

/** @param {Course} course */
function lastLeg({ legs }) {
  return legs[legs.length - 1];
}

/** @param {Course[]} courses */
function viewersOf(courses) {
  return courses.reduce((sum, course) => sum + course.viewers, 0);
}

/** Round values from `low` to `high`, a few of them. @param {number} low @param {number} high */
function levels(low, high) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 5));
  const step = decade * ([1, 2, 5].find((n) => (high - low) / (n * decade) <= 5) ?? 10);
  const first = Math.ceil(low / step);

  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

/** @param {Course[]} courses that have begun @param {number} now @param {number} width */
function chart(courses, now, width) {
  const start = Math.min(...courses.map((course) => course.starts_at));

  /** @param {Leg} leg @param {number} at */
  const point = (leg, at) => ({ at, lag: at - start - positionAt(leg, at) });

  const lines = courses.map(({ legs }) =>
    legs.map((leg, i) => ({
      speed: SPEEDS[leg.speed + 1],
      ends: [point(leg, leg.begins), point(leg, legs[i + 1]?.begins ?? now)],
    })),
  );
  const lags = lines.flat().flatMap(({ ends }) => ends.map(({ lag }) => lag));
  const [low, high] = [Math.min(0, ...lags), Math.max(1, ...lags)];
  const end = Math.max(now, start + 10);
  const { height, left, right, top, bottom } = FRAME;

  /** @param {number} at */
  const x = (at) => left + ((at - start) / (end - start)) * (width - left - right);
  /** @param {number} lag */
  const y = (lag) => top + 12 + ((lag - low) / (high - low)) * (height - top - bottom - 24);

  /** Ties together the ends of the lines that one read feeds. @param {Course[]} read */
  const drawRead = (read) => {
    const ends = read.map((course) => y(point(lastLeg(course), now).lag));
    const [first, last] = [Math.min(...ends), Math.max(...ends)];

    return [
      svg("line", { class: "tie", x1: x(now), x2: x(now), y1: first, y2: last }),
      svg("text", { x: x(now) + 14, y: (first + last) / 2 + 4 }, `read ${lastLeg(read[0]).read}`),
    ];
  };

  return svg(
    "svg",
    { class: "courses", viewBox: `0 0 ${width} ${height}`, "aria-hidden": "true" },
    svg("text", { x: 0, y: 12 }, "Behind the first viewer at normal speed"),
    levels(low, high).flatMap((lag) => [
      svg("line", { class: "rule", x1: left, x2: width - right, y1: y(lag), y2: y(lag) }),
      svg("text", { x: left - 8, y: y(lag) + 4, "text-anchor": "end" }, `${figure(lag + 0)} s`),
    ]),
    ticks(start, end, width - left - right).map(({ at, text }) =>
      svg("text", { x: x(at), y: height - 6, "text-anchor": "middle" }, text),
    ),
    grouped(courses, (course) => lastLeg(course).read).flatMap(drawRead),
    lines.map((line) => {
      const last = line[line.length - 1];

      return svg(
        "g",
        {},
        line.map(({ speed, ends: [a, b] }) =>
          svg("line", { class: speed, x1: x(a.at), y1: y(a.lag), x2: x(b.at), y2: y(b.lag) }),
        ),
        svg("circle", { class: last.speed, cx: x(now), cy: y(last.ends[1].lag), r: 5 }),
      );
    }),
  );
}

/** @param {Course[]} courses of one clip @param {import("./widgets.js").View} view */
function drawClip(courses, { now, width }) {
  const begun = courses.filter((course) => course.starts_at <= now);
  const reads = grouped(courses, (course) => lastLeg(course).read).reverse();

  /** @param {Course[]} read */
  const placeOf = (read) => {
    const wait = Math.min(...read.map((course) => course.starts_at)) - now;
    const position = Math.max(...read.map((course) => positionAt(lastLeg(course), now)));

    return wait > 0 ? `starts in ${span(Math.ceil(wait))}` : span(position);
  };

  return card(
    name(courses[0].clip),
    begun.length > 0 && chart(begun, now, width - 34),
    table(reads, {
      Read: (read) => lastLeg(read[0]).read,
      Feeds: (read) => count(viewersOf(read), "viewer"),
      Speed: (read) => Object.values(MEANINGS)[lastLeg(read[0]).speed + 1],
      Position: placeOf,
    }),
  );
}

/** @param {import("./documents.js").State} state @param {import("./widgets.js").View} view */
export function drawSharing({ courses, sharer_count }, view) {
  const viewers = viewersOf(courses);
  const reads = new Set(courses.map((course) => lastLeg(course).read)).size;

  if (viewers === 0)
    return [
      empty(
        "Nobody shares a read now",
        "With terms for sharing, viewers of one clip are drawn together onto one read of the disks.",
        "SELECT reel.share('sintel', merge_policy => 'auto');",
      ),
    ];
  return [
    tiles([
      ["Viewers", figure(viewers)],
      ["Reads that feed them", figure(reads)],
      ["Reads saved", `${Math.round(100 * (1 - reads / viewers))}%`],
    ]),
    legend(MEANINGS),
    ...grouped(courses, (course) => course.clip)
      .sort((a, b) => (a[0].clip ?? "").localeCompare(b[0].clip ?? ""))
      .map((group) => drawClip(group, view)),
    omitted(viewers, sharer_count, "viewers who share"),
  ];
}
