// What the player's controls know of a stream's past. A position in it is a frame's index or, for a
// recorded camera, a moment. The two kinds of history answer the same questions.

import { fromServer, streamUrl } from "../stream/urls.js";
import { request } from "../stream/requests.js";

const MOST_EVENTS = 1000;

/**
 * @typedef {{start: number, end: number}} Span
 * @typedef {Span & {box: import("../ui/zoom.js").Box}} MotionEvent
 */

/**
 * A subclass adds:
 * - `start`, `end`, `position` and `frameLength`, as positions, and `secondsOf(length)`;
 * - `atPresent`, `byClock`, `spanLimits`, `openingSpan` and `ticks(start, end, most)`;
 * - `seek(position)`, `step(frames)`, `jump(seconds)`, `first()`, `last()`, `goTo(text)` and
 *   `goToLandmark(direction)`;
 * - `describe(position)` and `label(position)`, in long and short words, and `readout`;
 * - the parameters for the `address`, for `snapshotAt(position)` and for `clipOf(span)`.
 */
export class History {
  /** @type {Span & {levels: (number | null)[]}} equal buckets */
  activity = { start: 0, end: 0, levels: [] };
  /** @type {Span[]} */
  gaps = [];
  /** @type {{at: number, kind: string}[]} */
  cuts = [];
  /** @type {MotionEvent[]} in the order of time */
  events = [];
  /** Whether the stream has events, and whether there are more than those. */
  hasEvents = false;
  moreEvents = false;
  /** The server has yet to look through some of the recordings. */
  indexing = false;
  /** Makes it fetch again. */
  stale = true;
  /** @type {Span} what the timeline shows */
  window = { start: 0, end: 0 };
  /** @type {import("../ui/zoom.js").Box | null} the area in which events are sought */
  region = null;

  /**
   * @param {import("../stream/feed.js").Feed} feed
   * @param {{change: () => void, say: (text: string) => void}} listener
   */
  constructor(feed, listener) {
    [this.feed, this.listener] = [feed, listener];
  }

  /** The places that keys jump between, and that draw the pointer. In edited video all moves. */
  get landmarks() {
    if (this.cuts.length && !this.region) return this.cuts;
    return this.events.map(({ start }) => ({ at: start, kind: "motion" }));
  }

  searchIn(region) {
    [this.region, this.stale] = [region, true];
  }

  /** The events route's answer with its times as moments, and the server's own clock. */
  async fetchEvents(parameters) {
    const wanted = { region: this.region, limit: MOST_EVENTS, ...parameters };
    const response = await request(streamUrl(this.feed.name, "/events", wanted));
    const answer = await response.json();
    for (const span of [...answer.events, ...answer.recorded]) {
      [span.start, span.end] = [fromServer(span.start), fromServer(span.end)];
    }
    return { ...answer, now: Date.parse(response.headers.get("Date")) };
  }
}
