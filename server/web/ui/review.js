// The controls that move through a stream's history: timeline, events, clip, speed and going to a time.

import { request } from "../stream/requests.js";
import { streamUrl } from "../stream/urls.js";
import { setInAddress } from "./address.js";
import { Clip } from "./clip.js";
import { dayOf, formatClock } from "./clock.js";
import { byId, download, element, setText } from "./dom.js";
import { EventList } from "./events.js";
import { formatLength } from "./text.js";
import { Timeline } from "./timeline.js";
import { clamp } from "./zoom.js";

export const SPEEDS = [0.25, 0.5, 1, 2, 4, 8, 16, 32];
const JUMP_SECONDS = 5;
const TIMELINE_ZOOM = 3;
const BLOB_LIFE_MS = 60_000;

export class Review {
  #history;
  #timeline;
  #clip;
  #events;
  #say;
  #day = "";

  /**
   * @param {import("../history/history.js").History} history
   * @param {(text: string) => void} say
   */
  constructor(history, say) {
    [this.#history, this.#say] = [history, say];
    this.#timeline = new Timeline(history, () => this.render());
    this.#clip = new Clip(history);
    this.#events = new EventList(history, (event) => this.#playEvent(event));
    const { byClock, feed } = history;
    byId("viewer").classList.toggle("by-clock", byClock);
    byId("timeline").ariaLabel = byClock ? "Time" : "Frame";
    byId("place").placeholder = byClock ? "14:32" : "frame or 1:02";
    byId("speed").append(...SPEEDS.map((value) => element("option", { value }, `${value}×`)));
    byId("speed").onchange = ({ target }) => feed.set({ speed: Number(target.value) });
    byId("place").onfocus = ({ target }) => target.select();
    byId("go-to").onsubmit = (event) => {
      event.preventDefault();
      this.#goTo(byId("place").value.trim() || (byClock ? "0:00" : "0"));
    };
  }

  /** What buttons and keys can ask for, by name. */
  get actions() {
    const [history, clip] = [this.#history, this.#clip];
    const moving = (move) => async () => {
      await move();
      this.#timeline.follow();
    };
    const jump = () => JUMP_SECONDS * Math.max(1, history.feed.speed);
    return {
      previous: moving(() => history.step(-1)),
      next: moving(() => history.step(1)),
      back: moving(() => history.jump(-jump())),
      forward: moving(() => history.jump(jump())),
      first: moving(() => history.first()),
      last: moving(() => history.last()),
      previousLandmark: moving(() => history.goToLandmark(-1)),
      nextLandmark: moving(() => history.goToLandmark(1)),
      goTo: () => byId("place").focus(),
      slower: () => this.#changeSpeed(-1),
      faster: () => this.#changeSpeed(1),
      timelineIn: () => this.#timeline.zoomBy(TIMELINE_ZOOM),
      timelineOut: () => this.#timeline.zoomBy(1 / TIMELINE_ZOOM),
      markIn: () => clip.markIn(),
      markOut: () => clip.markOut(),
      clearMarks: () => clip.clear(),
      saveMj2: () => clip.download("mj2"),
      saveMp4: () => clip.download("mp4"),
      saveStill: () => this.#saveStill(),
    };
  }

  /** After the history has fetched something. */
  redraw() {
    this.#timeline.redraw();
    this.render();
  }

  render() {
    const [history, clip] = [this.#history, this.#clip];
    const { feed, position, atPresent, byClock } = history;
    const [time, beside] = history.readout;
    setText(byId("time"), time);
    setText(byId("duration"), beside);
    this.#timeline.place(position, clip.marked ? clip.range : null);
    const { span } = this.#timeline;
    setText(byId("span"), span ? formatLength(history.secondsOf(span)) : "");
    byId("live").hidden = !(byClock || feed.hello?.live);
    byId("live").ariaPressed = atPresent;
    byId("speed").disabled = byClock ? atPresent : !feed.adaptive || feed.hello?.live;
    if (byId("speed").value !== String(feed.speed)) byId("speed").value = feed.speed;
    // A day that the user has picked stays until the playhead reaches another.
    if (byClock && this.#day !== dayOf(position)) byId("day").value = this.#day = dayOf(position);
    if (!byClock && document.activeElement !== byId("place")) byId("place").value = feed.position;
    if (feed.shown) setInAddress(history.address, feed.paused || atPresent || feed.target !== null);
    clip.render();
    this.#events.render();
  }

  #goTo(text) {
    try {
      this.#history.goTo(text, byId("day").value || this.#day);
    } catch (error) {
      return this.#say(error.message);
    }
    this.#day = "";
    this.#timeline.follow();
    byId("timeline").focus();
  }

  #playEvent(event) {
    const { feed } = this.#history;
    this.#clip.suggest(event);
    this.#history.seek(event.start);
    feed.setPaused(false);
    this.#timeline.follow();
    byId("screen").scrollIntoView({ block: "nearest" });
    this.render();
  }

  #changeSpeed(steps) {
    const { feed } = this.#history;
    if (byId("speed").disabled) return;
    feed.set({ speed: SPEEDS[clamp(SPEEDS.indexOf(feed.speed) + steps, 0, SPEEDS.length - 1)] });
  }

  /** From the server, since the canvas may hold only a part of the frame, or a coarse one. */
  async #saveStill() {
    const history = this.#history;
    const { byClock, atPresent, position, feed } = history;
    const url = streamUrl(
      feed.name,
      "/snapshot.jpg",
      atPresent ? {} : history.snapshotAt(position),
    );
    const href = URL.createObjectURL(await (await request(url)).blob());
    const when = byClock
      ? `${dayOf(position)}-${formatClock(position).replaceAll(":", "")}`
      : position;
    download(href, `${feed.name}-${when}.jpg`);
    setTimeout(() => URL.revokeObjectURL(href), BLOB_LIFE_MS);
  }
}
