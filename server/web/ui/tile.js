// One stream in the grid. It plays only while on screen, at a capped rate and no larger than needed.

import { Feed } from "../stream/feed.js";
import { streamUrl } from "../stream/urls.js";
import { element, setText } from "./dom.js";
import { Screen } from "./screen.js";
import {
  counted,
  feedNotice,
  formatSeconds,
  PROFILES,
  recordingWarning,
  showBadge,
  sourceNotice,
} from "./text.js";

const RATE_CAP = 1_500_000;

const tiles = new WeakMap();
const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) tiles.get(target).onScreen = isIntersecting;
});

export class Tile {
  #entry;
  #onScreen = false;
  #feed = null;
  #target = null;
  #stage = element("div", { className: "screen" });
  #screen = new Screen(this.#stage);
  #resizes = new ResizeObserver(() => this.#feed?.look(null, this.#screen.width));
  #badge = element("span", { className: "badge" });
  #warning = element("span", { className: "warning" });
  #facts = element("span", { className: "facts" });

  constructor(name) {
    const title = element("h2", { title: name }, element("bdi", {}, name));
    const caption = element("div", { className: "caption" }, title, this.#badge, this.#facts);
    caption.append(this.#warning);
    this.element = element("a", { className: "tile", href: streamUrl(name) }, this.#stage, caption);
    tiles.set(this.element, this);
    watcher.observe(this.element);
    this.#resizes.observe(this.#screen.frame);
  }

  /** @param {object} entry the stream's, in the listing */
  update(entry) {
    this.#entry = entry;
    const { width, height, live, duration, profile, recording, viewers } = entry;
    const facts = [
      width && `${width}×${height}`,
      !live && duration && formatSeconds(duration),
      PROFILES[profile],
      recording && "recording",
      viewers && counted(viewers, "viewer"),
    ];
    setText(this.#facts, facts.filter(Boolean).join(" · "));
    setText(this.#warning, recordingWarning(entry));
    this.#playIfSeen();
  }

  set onScreen(onScreen) {
    this.#onScreen = onScreen;
    this.#playIfSeen();
  }

  remove() {
    watcher.unobserve(this.element);
    this.#resizes.disconnect();
    this.onScreen = false;
    this.element.remove();
  }

  #playIfSeen() {
    // Watching a video that waits would start its encoder, and a whole folder's would start at once.
    const wanted = this.#onScreen && this.#entry.state !== "waiting";
    if (wanted && !this.#feed) {
      this.#feed = this.#openFeed();
    } else if (!wanted && this.#feed) {
      this.#target = this.#entry.live ? null : { index: this.#feed.position };
      this.#feed.close();
      this.#feed = null;
    }
    this.#render();
  }

  #openFeed() {
    const picture = (shown) => {
      this.#screen.show(shown, this.#feed.hello.format);
      this.#screen.notice = feedNotice(this.#feed);
    };
    const change = () => {
      const { ended, shown } = this.#feed;
      if (ended && shown?.index && !this.#entry.live)
        queueMicrotask(() => this.#feed?.setPaused(false)); // loop
      this.#render();
    };
    return new Feed(
      this.#entry.name,
      { target: this.#target, rate: RATE_CAP, width: this.#screen.width, smallJpegs: true },
      { picture, change },
    );
  }

  #render() {
    const feed = this.#feed;
    const told = feed?.source.state || this.#entry.state;
    showBadge(this.#badge, !feed || ["open", "connecting"].includes(feed.link.state) ? told : "");
    this.#screen.notice = feed ? feedNotice(feed) : sourceNotice(this.#entry);
  }
}
