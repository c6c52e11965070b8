// A Gantt chart of each jukebox's robots and drives: what they have done, and what is planned.
import { html } from "./dom.js";
import { milliseconds, moment, span } from "./format.js";
import { timeline } from "./timeline.js";
import { badge, card, empty, legend, name, note, table } from "./widgets.js";

/**
 * @typedef {import("./documents.js").Jukebox} Jukebox
 * @typedef {import("./documents.js").Task} Task
 */

/** A rest of this many seconds parts two spells of work. */
const REST = 60;
const MOST_LISTED = 10;

/** @type {Record<string, string>} */
const KINDS = { load: "move", unload: "move", mount: "mount", eject: "mount", read: "read" };

/** The last spell of work, and all that is to come. @param {Task[]} tasks @param {number} now */
function recent(tasks, now) {
  const inOrder = tasks
    .map((task) => (task.state === "running" ? { ...task, ends: Math.max(task.ends, now) } : task))
    .sort((a, b) => a.begins - b.begins);
  let [first, busyUntil] = [0, -Infinity];

  inOrder.forEach(({ begins, ends }, i) => {
    if (begins <= now && begins > busyUntil + REST) first = i;
    busyUntil = Math.max(busyUntil, ends);
  });
  return inOrder.slice(first);
}

/** @param {Task} task */
function lengthOf({ begins, ends }) {
  return ends - begins < 2 ? milliseconds(ends - begins) : span(ends - begins);
}

/** @param {Task} task @returns {import("./timeline.js").Block} */
function blockOf(task) {
  const { begins, ends, stage, state, subject, medium = "" } = task;

  return {
    begins,
    ends,
    kind: `${KINDS[stage] ?? "chore"} ${state}`,
    text: [html("b", {}, stage), " ", name(subject ?? medium)],
    title: `${stage} ${subject ?? medium}, ${lengthOf(task)}, ${state}`,
  };
}

/** @param {Jukebox} jukebox @param {Task[]} tasks */
function rowsOf({ robots, drives }, tasks) {
  return [
    ...robots.map((robot) => ({
      label: html("b", {}, `Robot ${robot}`),
      blocks: tasks.filter((task) => task.robot === robot).map(blockOf),
    })),
    ...drives.map(({ drive, usable, problem }) => ({
      label: [
        html("b", {}, `Drive ${drive}`),
        problem ? badge("failed", "bad") : !usable && badge("out of service", "warning"),
      ],
      blocks: tasks.filter((task) => task.drive === drive).map(blockOf),
    })),
  ];
}

/** @param {Jukebox} jukebox @param {import("./widgets.js").View} view */
function drawJukebox(jukebox, { now, width }) {
  const tasks = recent(jukebox.tasks, now);
  const open = tasks.filter((task) => task.state !== "finished");
  const times = tasks.flatMap((task) => [task.begins, task.ends]);

  if (open.length > 0 || tasks.length === 0) times.push(now);
  const from = Math.min(...times);
  const last = Math.max(...times);
  const window = { from, to: from + Math.max(last - from, 2) * 1.02, now };
  const problems = [jukebox, ...jukebox.drives].flatMap(({ problem }) => problem ?? []);
  const work = open.length > 0 ? badge("working", "good") : badge("idle");

  return card(
    [name(jukebox.name), jukebox.problem ? badge("unreachable", "bad") : work],
    problems.map((problem) => html("p", { class: "bad" }, name(problem))),
    open.length === 0 &&
      note(tasks.length > 0 ? `Its last work ended at ${moment(last, now)}.` : "It has no work."),
    timeline(rowsOf(jukebox, tasks), window, width),
    tasks.length > 0 &&
      table(open.length > 0 ? open.slice(0, MOST_LISTED) : tasks.slice(-MOST_LISTED), {
        Task: (task) => [task.stage, " ", task.subject && name(task.subject)],
        State: (task) => badge(task.state, task.state === "running" ? "good" : "plain"),
        Medium: (task) => task.medium && name(task.medium),
        Drive: (task) => task.drive,
        Begins: (task) => moment(task.begins, now),
        Takes: lengthOf,
      }),
  );
}

/** @param {import("./documents.js").State} state @param {import("./widgets.js").View} view */
export function drawJukeboxes({ jukeboxes }, view) {
  if (!jukeboxes) return [empty("This is a standby", "Only the primary works the jukeboxes.")];
  if (jukeboxes.length === 0)
    return [
      empty(
        "No jukeboxes",
        "A tape library, or an embedded jukebox in a folder, holds what the disks have no room for.",
        "SELECT reel.add_jukebox('vault', '/srv/reel/vault',\n    model => 'demo', media => 4);",
      ),
    ];
  return [
    legend({
      move: "Load, unload",
      mount: "Mount, eject",
      read: "Read",
      chore: "Write, scan",
      planned: "Planned",
    }),
    ...jukeboxes.map((jukebox) => drawJukebox(jukebox, view)),
  ];
}
