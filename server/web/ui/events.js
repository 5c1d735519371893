// The events in the timeline's window, newest first, each with a picture of what moved.

import { snapshot } from "../stream/jpegs.js";
import { formatDate } from "./clock.js";
import { arrange, byId, colour, element, setText } from "./dom.js";
import { counted, formatLength } from "./text.js";
import { clamp } from "./zoom.js";

const PAGE_EVENTS = 24;
const [THUMBNAIL_WIDTH, THUMBNAIL_HEIGHT] = [256, 144];
const MOST_SNAPSHOT_WIDTH = 960;
const MARGIN = 1.3; // a thumbnail shows this much more than the event's box

export class EventList {
  #history;
  #choose;
  #cards = new Map();
  #listed = PAGE_EVENTS;
  #inSight = new Set();
  #fetching = false;
  #watcher = new IntersectionObserver((changes) => {
    for (const { target, isIntersecting } of changes) {
      this.#inSight[isIntersecting ? "add" : "delete"](target);
    }
    this.#fetchThumbnails();
  });

  /**
   * @param {import("../history/history.js").History} history
   * @param {(event: import("../history/history.js").MotionEvent) => void} choose
   */
  constructor(history, choose) {
    [this.#history, this.#choose] = [history, choose];
    byId("more-events").onclick = () => {
      this.#listed += PAGE_EVENTS;
      this.render();
    };
  }

  render() {
    const { hasEvents, moreEvents, indexing, region, window, position } = this.#history;
    byId("events").hidden = byId("event-legend").hidden = !hasEvents;
    const events = this.#history.events
      .filter(({ start, end }) => end > window.start && start < window.end)
      .reverse();
    const cards = new Map();
    for (const event of events.slice(0, this.#listed)) {
      let key = String(event.start);
      while (cards.has(key)) key += "+"; // two things may begin to move at once
      const card = this.#cards.get(key) ?? this.#newCard();
      this.#update(card, event);
      card.element.ariaCurrent = event.start <= position && position < event.end;
      cards.set(key, card);
    }
    for (const [key, card] of this.#cards)
      if (!cards.has(key)) this.#watcher.unobserve(card.element);
    this.#cards = cards;
    arrange(
      byId("event-list"),
      [...cards.values()].map((card) => card.element),
    );
    byId("more-events").hidden = events.length <= this.#listed;
    const count = moreEvents ? `the newest ${events.length}` : counted(events.length, "event");
    setText(byId("event-count"), events.length ? count : "");
    const where = region ? "in that area " : "";
    const none = events.length ? "" : `Nothing moved ${where}in the timeline's span.`;
    setText(byId("no-events"), indexing ? "Still looking through the recordings…" : none);
  }

  #newCard() {
    const card = {
      canvas: element("canvas", { width: THUMBNAIL_WIDTH, height: THUMBNAIL_HEIGHT }),
      time: element("b"),
      detail: element("small"),
    };
    const onclick = ({ detail }) => {
      this.#choose(card.event);
      if (detail) card.element.blur(); // Space should still mean play
    };
    card.element = element("button", { onclick }, card.canvas, card.time, card.detail);
    this.#watcher.observe(card.element);
    return card;
  }

  #update(card, event) {
    if (card.event === event) return;
    const history = this.#history;
    card.event = event;
    const length = formatLength(history.secondsOf(event.end - event.start));
    const today = !history.byClock || formatDate(event.start) === formatDate(history.end);
    setText(card.time, history.label(event.start));
    setText(card.detail, today ? length : `${formatDate(event.start)} · ${length}`);
    this.#fetchThumbnails();
  }

  /** One at a time, so that they leave the link and the server to the video. */
  async #fetchThumbnails() {
    if (this.#fetching) return;
    this.#fetching = true;
    // An event that is under way grows, and soon has a better picture than its first.
    const lacking = ({ element, event, drawnFor = -1 }) =>
      this.#inSight.has(element) && event.end - event.start > 2 * drawnFor;
    for (let card; (card = [...this.#cards.values()].find(lacking));) {
      card.drawnFor = card.event.end - card.event.start;
      await this.#drawThumbnail(card).catch(() => {}); // the card is of use without it
    }
    this.#fetching = false;
  }

  async #drawThumbnail({ canvas, event: { start, end, box } }) {
    const { feed } = this.#history;
    const { width, height } = feed.hello?.format ?? {};
    const aspect = THUMBNAIL_WIDTH / THUMBNAIL_HEIGHT;
    const wanted = MARGIN * Math.max(box[2], box[3] * aspect, THUMBNAIL_WIDTH);
    // Unless the picture's size is known, only a snapshot of full size can be laid under the box.
    const scaled =
      width && Math.min(MOST_SNAPSHOT_WIDTH, (width * THUMBNAIL_WIDTH) / Math.min(wanted, width));
    const parameters = {
      ...this.#history.snapshotAt((start + end) / 2),
      width: scaled && Math.ceil(scaled),
    };
    const { bitmap } = await snapshot(feed.name, parameters);
    const size = [width ?? bitmap.width, height ?? bitmap.height];
    const wide = Math.min(wanted, Math.max(size[0], size[1] * aspect));
    const [left, top] = [wide, wide / aspect].map((length, axis) => {
      const spare = size[axis] - length;
      return spare < 0 ? spare / 2 : clamp(box[axis] + (box[axis + 2] - length) / 2, 0, spare);
    });
    const context = canvas.getContext("2d");
    const scale = THUMBNAIL_WIDTH / wide;
    context.reset();
    context.setTransform(scale, 0, 0, scale, -scale * left, -scale * top);
    context.drawImage(bitmap, 0, 0, ...size);
    [context.strokeStyle, context.lineWidth] = [colour("event"), 2 / scale];
    context.strokeRect(...box);
    canvas.dataset.drawn = "";
    bitmap.close();
  }
}
