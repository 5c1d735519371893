// Activity and scene cuts over the frames on offer, with the playhead and the marks. Drag to seek.

import { request, sleep, untilVisible } from "../stream/requests.js";
import { streamUrl } from "../stream/urls.js";
import { byId, colour, setText, sharpContext } from "./dom.js";
import { formatSeconds } from "./text.js";

const REFRESH_MS = 1000;
const SLIDING_SECONDS = 2;
const BAR_PIXELS = 4;
const CUT_PIXELS = 9;
const SNAP_PIXELS = 4;
// Bars are scaled to the busiest moments, but not so far that noise looks like motion.
const LEAST_FULL_ACTIVITY = 0.02;
const USUAL_SHARE = 0.98;

export class Timeline {
  first = 0;
  /** One past the last frame. */
  end = 0;
  duration = 0;
  /** @type {{frame: number, kind: string}[]} */
  cuts = [];
  /** Makes it fetch again: the stream grows, or its file may have been replaced. */
  stale = true;

  #root = byId("timeline");
  #activity = [];
  #live = false;
  #changed;

  /** @param {{seek: (index: number) => void, change: () => void}} listener */
  constructor(listener) {
    this.#changed = listener.change;
    const root = this.#root;
    root.onpointerdown = (event) => {
      if (event.button || !this.end) return;
      root.setPointerCapture(event.pointerId);
      listener.seek(this.#frameUnder(event));
    };
    root.onpointermove = (event) => {
      if (!this.end) return;
      this.#showHint(this.#frameUnder(event));
      if (root.hasPointerCapture(event.pointerId)) listener.seek(this.#frameUnder(event));
    };
    new ResizeObserver(() => this.#draw()).observe(root);
  }

  /** @param {import("../stream/feed.js").Feed} feed */
  async follow(feed) {
    for (;;) {
      await untilVisible();
      const connected = feed.hello && feed.link.state === "open";
      if (connected && this.stale) await this.#refresh(feed);
      await sleep(connected ? REFRESH_MS : REFRESH_MS / 10);
    }
  }

  /** The first frame to offer. A camera's oldest frames may be gone before they can be fetched. */
  get earliest() {
    const slides = this.#live && this.first > 0;
    return this.first + (slides ? Math.round(SLIDING_SECONDS * this.framesPerSecond) : 0);
  }

  get framesPerSecond() {
    return this.duration ? (this.end - this.first) / this.duration : 1;
  }

  /** A frame's time if the rate is steady: from a file's start, or back from a camera's present. */
  roughTime(index) {
    if (!this.#live) return formatSeconds(index / this.framesPerSecond, true);
    return `−${formatSeconds(Math.max(0, this.end - 1 - index) / this.framesPerSecond, true)}`;
  }

  /** @param {{start: number, end: number} | null} clip */
  place(index, clip) {
    const root = this.#root;
    root.style.setProperty("--head", this.end ? this.#share(index + 0.5) : 0);
    root.setAttribute("aria-valuemin", this.first);
    root.setAttribute("aria-valuemax", Math.max(index, this.end - 1));
    root.setAttribute("aria-valuenow", index);
    byId("selection").hidden = !clip;
    root.style.setProperty("--in", this.#share(clip?.start ?? 0));
    root.style.setProperty("--out", this.#share(clip?.end ?? 0));
  }

  async #refresh(feed) {
    const grows = feed.source.state !== "ready";
    try {
      const timeline = await (await request(streamUrl(feed.name, "/timeline"))).json();
      [this.first, this.end, this.duration] = [
        timeline.first,
        timeline.first + timeline.frames,
        timeline.duration,
      ];
      [this.#activity, this.cuts] = [timeline.activity, timeline.cuts];
    } catch {
      return; // the feed reports the trouble, and the next round tries again
    }
    [this.stale, this.#live] = [grows, feed.hello.live];
    this.#draw();
    this.#changed();
  }

  #share(index) {
    return Math.max(0, Math.min((index - this.first) / (this.end - this.first || 1), 1));
  }

  #frameUnder({ clientX }) {
    const { left, width } = this.#root.getBoundingClientRect();
    const cut = this.cuts.find(
      ({ frame }) => Math.abs(left + width * this.#share(frame) - clientX) < SNAP_PIXELS,
    );
    const index = this.first + Math.floor(((clientX - left) / width) * (this.end - this.first));
    return cut?.frame ?? Math.max(this.first, Math.min(index, this.end - 1));
  }

  #showHint(index) {
    const cut = this.cuts.find(({ frame }) => frame === index);
    setText(byId("hint"), `${cut ? `${cut.kind} · ` : ""}${this.roughTime(index)}`);
    this.#root.style.setProperty("--hint", this.#share(index + 0.5));
  }

  #draw() {
    const { context, width, height } = sharpContext(byId("activity"));
    const activity = this.#activity;
    const usual = [...activity].sort((a, b) => a - b)[
      Math.floor((activity.length - 1) * USUAL_SHARE)
    ];
    const full = Math.max(usual, LEAST_FULL_ACTIVITY);
    const bars = activity.length ? Math.floor(width / BAR_PIXELS) : 0;
    context.fillStyle = colour("activity");
    for (let bar = 0; bar < bars; bar++) {
      const [from, to] = [bar, bar + 1].map((edge) => Math.floor((edge * activity.length) / bars));
      const level = Math.min(1, Math.max(...activity.slice(from, Math.max(to, from + 1))) / full);
      const tall = 2 + level * (height - CUT_PIXELS - 4);
      context.fillRect(Math.round((bar * width) / bars), height - tall, BAR_PIXELS - 1, tall);
    }
    context.fillStyle = colour("cut");
    for (const { frame } of this.cuts) {
      const x = Math.round(width * this.#share(frame));
      context.fillRect(x - 1, 0, 2, height);
      context.fill(new Path2D(`M${x - 6} 0h12l-6 ${CUT_PIXELS}z`));
    }
  }
}
