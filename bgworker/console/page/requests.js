// The newest requests, and those that were rejected or failed, with the reasons.
import { html } from "./dom.js";
import { count, figure, moment, span } from "./format.js";
import { badge, card, empty, name, table, tiles } from "./widgets.js";

/** @typedef {import("./documents.js").ClipRequest} ClipRequest */

/** @type {Record<string, "good" | "warning" | "bad">} */
const TONES = {
  pending: "warning",
  accepted: "good",
  playing: "good",
  rejected: "bad",
  failed: "bad",
};

/** @param {ClipRequest} request */
function subjectOf({ clip, parts }) {
  return parts ? html("em", {}, `presentation of ${count(parts, "part")}`) : name(clip);
}

/** @param {ClipRequest} request */
function statusOf({ status, late_units }) {
  return [
    badge(status, TONES[status]),
    late_units > 0 && badge(count(late_units, "late unit"), "bad"),
  ];
}

/** @param {import("./documents.js").State} state @param {import("./widgets.js").View} view */
export function drawRequests({ streams, requests, rejections }, { now }) {
  return [
    tiles([
      ["Streams", figure(streams.count)],
      ["Viewers", figure(streams.viewers)],
      ["Late units", figure(streams.late_units), streams.late_units > 0 && "bad"],
    ]),
    rejections.length > 0 &&
      card(
        "Rejected or failed",
        table(rejections, {
          Request: (request) => request.id,
          Clip: subjectOf,
          Status: statusOf,
          Asked: (request) => moment(request.requested_at, now),
          Reason: (request) => request.reason && name(request.reason),
        }),
      ),
    requests.length > 0
      ? card(
          "Newest requests",
          table(requests, {
            Request: (request) => request.id,
            Clip: subjectOf,
            Status: statusOf,
            Role: (request) => name(request.role),
            Starts: (request) => request.starts_at && moment(request.starts_at, now),
            Length: (request) => request.length && span(request.length),
            Reason: (request) => request.reason && name(request.reason),
          }),
        )
      : empty(
          "No requests yet",
          "A request appears here within a second or two of its commit.",
          "SELECT status, hls_url FROM reel.request('sintel');",
        ),
  ];
}
