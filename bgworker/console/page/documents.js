// The two documents of sql/88_console.sql. Instants and spans are in seconds; a NULL is left out.

/**
 * @typedef {{ title: string, length: number, hls: boolean, first: number, period: number,
 *   count: number }} Run Evenly spaced showings.
 * @typedef {{ id: number, name?: string, description?: string, rating?: string, private: boolean,
 *   runs: Run[] }} Program
 * @typedef {{ title?: string, description?: string, begins: number, ends: number }} Item
 * @typedef {{ id: number, name?: string, hls: boolean, private: boolean, items: Item[],
 *   unlisted_from?: number }} Channel
 * @typedef {{ now: number, takes_token?: boolean, channels: Channel[], programs: Program[],
 *   total: number }} Listings
 */

/**
 * @typedef {{ id: number, status: string, reason?: string, clip?: string, parts?: number,
 *   role: string, late_units: number, requested_at: number, starts_at?: number,
 *   length?: number }} ClipRequest
 * @typedef {{ seq: number, event: string, id: number, happened_at: number,
 *   detail: Record<string, string> }} ServerEvent
 * @typedef {{ disk_array?: string, disk: number, state: string, problem?: string, capacity: number,
 *   free: number, overruns?: number, keeps_to_model?: boolean, bookable: number, booked: number,
 *   used?: number, rounds: [modelled: number, measured: number][] }} Disk
 * @typedef {{ program?: string, disk_array?: string, disk?: number, period: number,
 *   slot: number }} Slot
 * @typedef {{ begins: number, read: number, speed: number, position: number }} Leg
 * @typedef {{ clip?: string, starts_at: number, legs: Leg[], viewers: number,
 *   request: number }} Course Viewers who have kept together.
 * @typedef {{ stage: string, drive: number, robot?: number, begins: number, ends: number,
 *   state: "finished" | "running" | "planned", medium?: string, subject?: string }} Task
 * @typedef {{ name?: string, problem?: string, robots: number[], tasks: Task[],
 *   drives: { drive: number, usable: boolean, problem?: string }[] }} Jukebox
 * @typedef {Listings & {
 *   server: { buffer_pool: number, memory_booked: number, memory_used: number,
 *     network_rate: number, network_booked: number },
 *   streams: { count: number, viewers: number, late_units: number },
 *   requests: ClipRequest[], rejections: ClipRequest[],
 *   events: ServerEvent[], notable_events: ServerEvent[],
 *   disks: Disk[], disk_count: number,
 *   slots: Slot[], airing_count: number, waiting: { program?: string, reason: string }[],
 *   courses: Course[], sharer_count: number, jukeboxes?: Jukebox[] }} State
 */

const PATIENCE_MS = 8000;

/** No document is older than this when it arrives, unless one of the clocks has been set. */
const STALEST = 3;

let clockOffset = 0;

export class Refusal extends Error {}

export function serverTime() {
  return Date.now() / 1000 + clockOffset;
}

/** The freshest document so far tells the time best. @param {Listings | State} data */
function setClockBy(data) {
  const age = serverTime() - data.now;

  if (age < 0 || age > STALEST) clockOffset -= age;
  return data;
}

/**
 * The operator's document with a token, and the public one without.
 * @param {string | null} token
 * @returns {Promise<Listings | State>}
 */
export async function fetchDocument(token) {
  if (token !== null && !/^[!-~]+$/.test(token)) throw new Refusal();

  const reply = await fetch(token === null ? "console/public.json" : "console/operator.json", {
    headers: token === null ? {} : { Authorization: `Bearer ${token}` },
    signal: AbortSignal.timeout(PATIENCE_MS),
  }).catch(() => {
    throw new Error("The server cannot be reached.");
  });

  if (reply.ok) return setClockBy(await reply.json());
  if (token !== null && [401, 403].includes(reply.status)) throw new Refusal();
  if (reply.status === 404) throw new Error("The server’s database has no extension pg_reel.");

  // A proxy answers with a page of its own.
  const isOurs = reply.headers.get("Content-Type")?.startsWith("text/plain");
  throw new Error(isOurs ? (await reply.text()).trim() : `The server answers ${reply.status}.`);
}
