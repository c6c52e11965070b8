// What the pages are made of.
import { html } from "./dom.js";
import { figure, percent } from "./format.js";

/**
 * @typedef {import("./dom.js").Child} Child
 * @typedef {{ now: number, width: number, options: URLSearchParams }} View
 *   The server's time, a page's width in 16ths of a rem, and what follows the # in its address.
 */

/** The address of a view. @param {Record<string, string>} options */
export function link(options) {
  return `#${String(new URLSearchParams(options)).replaceAll("%2F", "/")}`;
}

/** A user's text, whose direction must not spread to what is beside it. @param {string} [text] */
export function name(text) {
  return html("bdi", {}, text ?? "(unnamed)");
}

/** @param {Child | Child[]} heading @param {(Child | Child[])[]} children */
export function card(heading, ...children) {
  return html("section", { class: "card" }, html("h2", {}, heading), ...children);
}

/** @param {(Child | Child[])[]} children */
export function note(...children) {
  return html("p", { class: "note" }, ...children);
}

/**
 * Says so if a list has been cut short.
 * @param {number} shown
 * @param {number} total
 * @param {string} noun
 */
export function omitted(shown, total, noun) {
  return shown < total && note(`This shows ${figure(shown)} of ${figure(total)} ${noun}.`);
}

/** @param {string} heading @param {string} advice @param {string} [sql] */
export function empty(heading, advice, sql) {
  return html(
    "section",
    { class: "card empty" },
    html("h2", {}, heading),
    note(advice),
    sql && html("pre", {}, sql),
  );
}

/** @param {string} text @param {"good" | "warning" | "bad" | "tally" | "plain"} tone */
export function badge(text, tone = "plain") {
  return html("span", { class: `badge ${tone}` }, text);
}

/** @param {[label: string, value: string, tone?: string | false][]} figures */
export function tiles(figures) {
  return html(
    "dl",
    { class: "tiles" },
    figures.map(([label, value, tone]) =>
      html("div", { class: "card" }, html("dt", {}, label), html("dd", { class: tone }, value)),
    ),
  );
}

/**
 * A bar, whose figures must be given in words beside it.
 * @param {number} whole
 * @param {Record<string, number>} parts
 */
export function bar(whole, parts) {
  return html(
    "div",
    { class: "bar" },
    Object.entries(parts).map(([kind, part]) =>
      html("span", { class: kind, style: `width: ${percent(part, whole)}`, hidden: !part && "" }),
    ),
  );
}

/** @param {Record<string, string>} meanings by class */
export function legend(meanings) {
  return html(
    "ul",
    { class: "legend" },
    Object.entries(meanings).map(([kind, text]) =>
      html("li", {}, html("i", { class: kind }), text),
    ),
  );
}

/** @param {string} label @param {{ text: string, href: string, isChosen: boolean }[]} options */
export function choices(label, options) {
  return html(
    "div",
    { class: "choices", role: "group", "aria-label": label },
    options.map(({ text, href, isChosen }) =>
      html("a", { href, "aria-current": isChosen && "true" }, text),
    ),
  );
}

/**
 * On a narrow screen, each row becomes a list of its labelled cells.
 * @template Row
 * @param {Row[]} rows @param {Record<string, (row: Row) => Child | Child[]>} columns
 */
export function table(rows, columns) {
  const entries = Object.entries(columns);
  const headings = entries.map(([label]) => html("th", { scope: "col" }, label));

  /** @param {Row} row */
  const cells = (row) =>
    entries.map(([label, cell]) => html("td", { "data-label": label }, html("div", {}, cell(row))));

  return html(
    "table",
    {},
    html("thead", {}, html("tr", {}, headings)),
    html(
      "tbody",
      {},
      rows.map((row) => html("tr", {}, cells(row))),
    ),
  );
}

/** @template Row @param {Row[]} rows @param {(row: Row) => unknown} keyOf */
export function grouped(rows, keyOf) {
  /** @type {Map<unknown, Row[]>} */
  const groups = new Map();

  for (const row of rows) groups.set(keyOf(row), [...(groups.get(keyOf(row)) ?? []), row]);
  return [...groups.values()];
}
