// The newest events, with or without the routine of showings and channels.
import { html } from "./dom.js";
import { moment } from "./format.js";
import { badge, choices, empty, link, name, table } from "./widgets.js";

const BAD = /\.(?:\w*failed|rejected|late|damaged|lost|missing|stranded|overran)$/;
const WARNING = /\.(?:slow|interrupted|not_updated|move_deferred|foreign|full)$/;
const INSTANT = /^\d{4}-\d\d-\d\dT[\d:.]+[+-]\d\d:\d\d$/;

/**
 * A reason comes last, as it is the longest.
 * @param {Record<string, string>} detail
 * @param {number} now
 */
function drawDetail({ reason, ...others }, now) {
  const fields = Object.entries(others).map(([key, value]) =>
    html(
      "span",
      { class: "field" },
      html("span", { class: "note" }, key.replaceAll("_", " ")),
      " ",
      key.endsWith("_at") && INSTANT.test(value)
        ? moment(Date.parse(value) / 1000, now)
        : name(value),
    ),
  );

  return [...fields, reason && html("div", {}, name(reason))];
}

/** @param {import("./documents.js").State} state @param {import("./widgets.js").View} view */
export function drawEvents(state, { now, options }) {
  const showsAll = options.get("show") === "all";
  const events = showsAll ? state.events : state.notable_events;

  return [
    choices("Events to show", [
      { text: "Notable", href: link({ page: "events" }), isChosen: !showsAll },
      { text: "All", href: link({ page: "events", show: "all" }), isChosen: showsAll },
    ]),
    events.length > 0
      ? html(
          "section",
          { class: "card" },
          table(events, {
            Time: (row) => moment(row.happened_at, now),
            Event: ({ event }) =>
              badge(event, BAD.test(event) ? "bad" : WARNING.test(event) ? "warning" : "plain"),
            Id: (row) => row.id,
            Detail: (row) => drawDetail(row.detail, now),
          }),
        )
      : empty("No events", "What the server announces appears here.", "LISTEN reel;"),
  ];
}
