// What is on when, worked out from the listings.

/**
 * @typedef {import("./documents.js").Channel} Channel
 * @typedef {import("./documents.js").Item} Item
 * @typedef {import("./documents.js").Program} Program
 * @typedef {import("./documents.js").Run} Run
 */

/** @param {Channel | Program} subject */
export function playlistOf(subject) {
  return `${"runs" in subject ? "programs" : "channels"}/${subject.id}.m3u8`;
}

/**
 * The numbers, from `first` to just before `end`, of the showings that are on at some time.
 * @param {Run} run
 * @param {number} from
 * @param {number} to
 */
export function showingsWithin(run, from, to) {
  return {
    first: Math.max(Math.floor((from - run.length - run.first) / run.period) + 1, 0),
    end: Math.min(Math.floor((to - run.first) / run.period) + 1, run.count),
  };
}

/** @param {Run} run @param {number} number @returns {Item} */
export function showing(run, number) {
  const begins = run.first + number * run.period;

  return { title: run.title, begins, ends: begins + run.length };
}

/**
 * Of a program, the newest showing is the one that is on, since its address leads there.
 * @param {Channel | Program} subject @param {number} now
 * @returns {{ current?: Item, next?: Item }}
 */
export function nowAndNext(subject, now) {
  const items =
    "runs" in subject
      ? subject.runs.flatMap((run) => {
          const end = Math.max(showingsWithin(run, now, now).end, 0);

          return [end - 1, end].filter((n) => n >= 0 && n < run.count).map((n) => showing(run, n));
        })
      : subject.items;

  return {
    current: items.findLast((item) => item.begins <= now && now < item.ends),
    next: items.find((item) => item.begins > now),
  };
}
