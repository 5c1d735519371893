// The history of a file, or the last seconds of a camera that is not recorded.

import { requestJson } from "../stream/requests.js";
import { streamUrl } from "../stream/urls.js";
import { DAY, formatClock, formatDate, SECOND } from "../ui/clock.js";
import { durationTicks } from "../ui/ruler.js";
import { formatSeconds } from "../ui/text.js";
import { History } from "./history.js";

const REFRESH_MS = 1000;
const SLIDING_SECONDS = 2;

export class FrameHistory extends History {
  byClock = false;
  openingSpan = Infinity;
  frameLength = 1;
  start = 0;
  end = 0;

  #duration = 0;
  #captured = []; // when a file's frames were taken, as spans of moments
  #nextFetch = 0;

  get position() {
    return this.atPresent ? Math.max(this.feed.position, this.end - 1) : this.feed.position;
  }

  get atPresent() {
    return this.#live && !this.feed.paused;
  }

  get spanLimits() {
    const all = this.end - this.start;
    return [Math.min(Math.max(this.#rate, 2), all), all];
  }

  get address() {
    const { position, paused } = this.feed;
    return this.#live ? {} : { start: position || null, pause: paused ? 1 : null };
  }

  /** The time on show, and what stands beside it. */
  get readout() {
    const { shown, position } = this.feed;
    const exact = shown?.seconds !== undefined && shown.index === position;
    if (this.#live) return [exact ? formatClock(shown.capturedMs) : this.describe(position), ""];
    const seconds = exact ? shown.seconds : this.secondsOf(position);
    const total = this.end ? `/ ${formatSeconds(this.#duration, true)}` : "";
    return [formatSeconds(seconds, true), total + this.#timeOfDay(seconds)];
  }

  secondsOf(frames) {
    return frames / this.#rate;
  }

  /** A frame's time if the rate is steady: from a file's start, or back from a camera's present. */
  describe(position) {
    const index = Math.floor(position);
    if (!this.#live) return formatSeconds(this.secondsOf(index), true);
    return `−${formatSeconds(this.secondsOf(Math.max(0, this.end - 1 - index)), true)}`;
  }

  label(position) {
    return this.describe(position);
  }

  ticks(start, end, most) {
    const origin = this.#live ? this.end : 0;
    const [from, to] = [start, end].map((edge) => SECOND * this.secondsOf(edge - origin));
    return durationTicks(from, to, most).map(({ at, label }) => ({
      at: origin + (at / SECOND) * this.#rate,
      label,
    }));
  }

  snapshotAt(position) {
    return { frame: Math.floor(position) };
  }

  clipOf(span) {
    return span;
  }

  seek(position) {
    const { feed } = this;
    // A camera is always a little ahead of its timeline, and a file's may not have come yet.
    const end = Math.max(this.end || feed.hello?.frames || 0, (feed.shown?.index ?? 0) + 1);
    // A camera's oldest frames may be gone before they can be fetched.
    const sliding = this.#live && this.start ? Math.round(SLIDING_SECONDS * this.#rate) : 0;
    const index = Math.max(this.start + sliding, Math.min(Math.floor(position), end - 1));
    if (index !== feed.position) feed.seek({ index });
  }

  step(frames) {
    this.#pauseAt(this.feed.position + frames);
  }

  jump(seconds) {
    this.seek(this.feed.position + Math.round(seconds * this.#rate));
  }

  first() {
    this.seek(0);
  }

  last() {
    if (this.#live) this.feed.goLive();
    else this.#pauseAt(Infinity);
  }

  goTo(text) {
    if (/^\d+$/.test(text)) return this.#pauseAt(Number(text));
    if (this.#live) throw new Error("This camera is not recorded, so only a frame can be named.");
    this.feed.setPaused(true);
    this.feed.seek({ text });
  }

  goToLandmark(direction) {
    const beyond = this.landmarks.filter(({ at }) => direction * (at - this.feed.position) > 0);
    if (beyond.length) this.#pauseAt(beyond.at(direction > 0 ? 0 : -1).at);
    else this.listener.say("There is no scene cut or event in that direction.");
  }

  /** Fetches what is out of date: the stream grows, or its file may have been replaced. */
  async refresh() {
    const { name, source } = this.feed;
    if (!this.stale && Date.now() < this.#nextFetch) return;
    const grows = source.state !== "ready";
    [this.stale, this.#nextFetch] = [false, grows ? Date.now() + REFRESH_MS : Infinity];
    const { first, frames, duration, activity, cuts } = await requestJson(
      streamUrl(name, "/timeline"),
    );
    [this.start, this.end, this.#duration] = [first, first + frames, duration];
    this.activity = { start: this.start, end: this.end, levels: activity };
    this.cuts = cuts.map(({ frame, kind }) => ({ at: frame, kind }));
    this.listener.change();
    if (!grows) await this.#refreshEvents();
  }

  async #refreshEvents() {
    const answer = await this.fetchEvents().catch(() => null); // the file plays without them
    if (!answer) return;
    this.#captured = answer.recorded;
    const frameAt = (moment) => {
      const passed = ({ start, end }) => Math.max(0, Math.min(moment, end) - start);
      const milliseconds = answer.recorded.reduce((sum, span) => sum + passed(span), 0);
      return Math.round((milliseconds / SECOND) * this.#rate);
    };
    this.events = answer.events.map(({ start, end, box }) => ({
      start: frameAt(start),
      end: frameAt(end),
      box,
    }));
    [this.hasEvents, this.moreEvents] = [true, answer.more];
    this.listener.change();
  }

  get #live() {
    return Boolean(this.feed.hello?.live);
  }

  get #rate() {
    return this.#duration ? (this.end - this.start) / this.#duration : 1;
  }

  /** A file that does not know when it was captured starts in 1970. */
  #timeOfDay(seconds) {
    let rest = seconds * SECOND;
    for (const { start, end } of this.#captured) {
      const moment = start + rest;
      if (moment < end) return start > DAY ? ` · ${formatDate(moment)} ${formatClock(moment)}` : "";
      rest -= end - start;
    }
    return "";
  }

  #pauseAt(index) {
    this.feed.setPaused(true);
    this.seek(index);
  }
}
