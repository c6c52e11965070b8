// Numbers and times in words. Times are in the browser's zone.

const DAY = 86400;

/** @param {Intl.DateTimeFormatOptions} options */
const timeFormat = (options) =>
  new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit", ...options });

const TO_MINUTES = timeFormat({});
const TO_SECONDS = timeFormat({ second: "2-digit" });
const WITH_DATE = timeFormat({ day: "numeric", month: "short" });

/** @param {number} instant @param {boolean} withSeconds */
export function clock(instant, withSeconds = true) {
  return (withSeconds ? TO_SECONDS : TO_MINUTES).format(instant * 1000);
}

/** With its date, unless it is near. @param {number} instant @param {number} now */
export function moment(instant, now) {
  return Math.abs(instant - now) < DAY / 2 ? clock(instant) : WITH_DATE.format(instant * 1000);
}

/** In its two largest units, as "1 h 30 min". @param {number} seconds */
export function span(seconds) {
  const whole = Math.max(Math.round(seconds), 0);
  const amounts = [whole / DAY, (whole % DAY) / 3600, (whole % 3600) / 60, whole % 60];
  const parts = amounts.map((amount, i) =>
    amount >= 1 ? `${Math.floor(amount)} ${["d", "h", "min", "s"][i]}` : "",
  );
  const first = parts.findIndex(Boolean);

  return first < 0 ? "0 s" : `${parts[first]} ${parts[first + 1] ?? ""}`.trim();
}

/** @param {number} amount */
export function figure(amount) {
  return amount.toLocaleString("en", { maximumFractionDigits: amount < 100 ? 1 : 0 });
}

/** @param {number} seconds */
export function milliseconds(seconds) {
  return `${figure(seconds * 1000)} ms`;
}

/** @param {number} amount @param {number} step @param {string[]} units */
function scaled(amount, step, units) {
  let power = 0;

  while (power < units.length - 1 && amount >= step ** (power + 1)) power++;
  return `${figure(amount / step ** power)} ${units[power]}`;
}

/** In PostgreSQL's units. @param {number} bytes */
export function size(bytes) {
  return scaled(bytes, 1024, ["bytes", "kB", "MB", "GB", "TB", "PB"]);
}

/** @param {number} bitsPerSecond */
export function rate(bitsPerSecond) {
  return scaled(bitsPerSecond, 1000, ["b/s", "kb/s", "Mb/s", "Gb/s", "Tb/s"]);
}

/** @param {number} amount @param {string} noun */
export function count(amount, noun) {
  return `${figure(amount)} ${noun}${amount === 1 ? "" : "s"}`;
}

/** For a style, and never outside the whole. @param {number} part @param {number} whole */
export function percent(part, whole) {
  return `${(100 * Math.min(Math.max(part / whole || 0, 0), 1)).toFixed(2)}%`;
}
