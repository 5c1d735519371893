// The history of a recorded camera: all of its past, by the clock.

import { fromServer, toServer } from "../stream/urls.js";
import {
  DAY,
  formatClock,
  formatDate,
  HOUR,
  MINUTE,
  parseMoment,
  SECOND,
  WEEK,
} from "../ui/clock.js";
import { clockTicks } from "../ui/ruler.js";
import { clamp } from "../ui/zoom.js";
import { History } from "./history.js";

const BUCKETS = 400;
const USUAL_FRAME_MS = 40;
const LEAST_SKEW_MS = 3 * SECOND; // the Date header has whole seconds, and takes time to arrive
const LEAST_GAP_MS = 2 * SECOND;
const MOST_EVENTS_SOUGHT = 100_000;

export class ClockHistory extends History {
  byClock = true;
  openingSpan = HOUR;
  spanLimits = [SECOND, WEEK];

  #oldest = null;
  #skew = 0; // how far the server's clock is ahead of the browser's
  #fetched = { start: 0, end: 0, at: 0 };
  #asked = this.feed.target?.at; // a moment that was sought, until it is known what was there

  /** @param {{start: string} | undefined} archive as the list of streams gives it */
  set archive(archive) {
    this.#oldest = archive?.start ? fromServer(archive.start) : null;
  }

  get start() {
    return this.#oldest ?? this.end - WEEK;
  }

  /** The present. */
  get end() {
    const { shown, inArchive } = this.feed;
    return Math.max(Date.now() + this.#skew, (!inArchive && shown?.capturedMs) || 0);
  }

  get position() {
    const { target, shown } = this.feed;
    return this.atPresent ? this.end : (target?.at ?? (shown?.capturedMs || this.end));
  }

  get frameLength() {
    return SECOND * this.feed.shown?.duration || USUAL_FRAME_MS;
  }

  get atPresent() {
    const { inArchive, paused, target } = this.feed;
    return !inArchive && !paused && !target;
  }

  get address() {
    const { paused, speed } = this.feed;
    return {
      // Rounded up, so as to stay within the frame.
      at: this.atPresent ? null : toServer(Math.ceil(this.position)),
      pause: paused ? 1 : null,
      speed: speed === 1 ? null : speed,
    };
  }

  get readout() {
    const moment = (this.atPresent && this.feed.shown?.capturedMs) || this.position;
    return [formatClock(moment, this.feed.paused ? 1 : SECOND), formatDate(moment)];
  }

  secondsOf(milliseconds) {
    return milliseconds / SECOND;
  }

  describe(moment) {
    const close = this.window.end - this.window.start < MINUTE;
    return `${formatDate(moment)} ${formatClock(moment, close ? 1 : SECOND)}`;
  }

  label(moment) {
    return formatClock(moment);
  }

  ticks(start, end, most) {
    return clockTicks(start, end, most);
  }

  snapshotAt(moment) {
    return { at: toServer(moment) };
  }

  clipOf({ start, end }) {
    return { from: toServer(start), to: toServer(end) };
  }

  seek(moment) {
    if (moment >= this.end) return this.last();
    this.#asked = moment;
    this.feed.seek({ at: Math.max(moment, 1) });
  }

  step(frames) {
    this.#asked = null;
    this.feed.step(frames);
  }

  jump(seconds) {
    const moment = this.position + seconds * SECOND;
    // The server leaves a gap forwards, so going back has to leap over it.
    const gap = seconds < 0 && this.gaps.find(({ start, end }) => start <= moment && moment < end);
    this.seek(gap && gap.start > this.start ? gap.start + seconds * SECOND : moment);
  }

  first() {
    this.seek(this.start);
  }

  last() {
    this.#asked = null;
    this.feed.goLive();
  }

  /** @param {string} day for a time that names none */
  goTo(text, day) {
    const moment = parseMoment(text, day, this.end);
    if (moment > this.end) throw new Error(`${this.describe(moment)} is still to come.`);
    this.seek(moment);
  }

  /** The next event may lie far outside the timeline's window, so the server is asked. */
  async goToLandmark(direction) {
    // Going back while playing should not keep finding the event that has just begun.
    const slack = direction < 0 && !this.feed.paused ? 2 * SECOND : this.frameLength;
    const from = this.position + direction * slack;
    for (const reach of [HOUR, DAY, from]) {
      const [start, end] = [from, Math.max(0, from + direction * reach)].sort((a, b) => a - b);
      const limit = direction > 0 ? MOST_EVENTS_SOUGHT : 1;
      const { events } = await this.fetchEvents({ ...this.clipOf({ start, end }), limit });
      const event = events.find((event) => direction * (event.start - from) > 0);
      if (event) return this.seek(event.start);
    }
    this.listener.say(`There is no ${direction > 0 ? "later" : "earlier"} event.`);
  }

  /** Says so when a seek has ended somewhere else than was asked. */
  noteArrival() {
    const { target, shown, inArchive } = this.feed;
    if (target || !this.#asked) return;
    const [asked, reached] = [this.#asked, inArchive ? shown.capturedMs : this.end];
    this.#asked = null;
    if (reached - asked < LEAST_GAP_MS + this.frameLength) return;
    const instead = inArchive
      ? `The next picture is from ${this.describe(reached)}.`
      : "This is live.";
    this.listener.say(`Nothing was recorded at ${this.describe(asked)}. ${instead}`);
  }

  /** Fetches the timeline's window once it has moved, and now and then while it holds the present. */
  async refresh() {
    const [{ start, end }, before] = [this.window, this.#fetched];
    const span = end - start;
    const moved = Math.abs(start - before.start) + Math.abs(end - before.end) > span / 50;
    const waited = this.end - before.at;
    const aged = end > before.at - MINUTE && waited > clamp(span / 700, SECOND, MINUTE);
    if (!span || !(this.stale || aged || (moved && !(this.atPresent && waited < SECOND)))) return;
    [this.stale, this.#fetched] = [false, { start, end, at: this.end }];
    const range = { start: Math.floor(start), end: Math.ceil(end) };
    const answer = await this.fetchEvents({ ...this.clipOf(range), buckets: BUCKETS });
    const skew = answer.now + SECOND / 2 - Date.now();
    if (Math.abs(skew - this.#skew) > LEAST_SKEW_MS) this.#skew = skew;
    this.activity = { ...range, levels: answer.activity };
    this.gaps = gapsBetween(answer.recorded, range.start, Math.min(range.end, this.end));
    [this.events, this.hasEvents, this.moreEvents] = [answer.events, true, answer.more];
    this.indexing = answer.indexing;
    this.stale ||= answer.indexing; // the server waits a while before each such answer
    this.listener.change();
  }
}

/** A span with no reason for its end is still being recorded. */
function gapsBetween(recorded, start, end) {
  const gaps = [];
  for (const span of recorded) {
    gaps.push({ start, end: span.start });
    start = Math.max(start, span.end);
  }
  if (recorded.at(-1)?.reason !== null) gaps.push({ start, end });
  return gaps.filter((gap) => gap.end - gap.start > 1);
}
