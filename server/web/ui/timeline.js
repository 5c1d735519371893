// A window on a stream's history, with the playhead and the marks. It seeks, zooms and pans.

import { byId, setText } from "./dom.js";
import { drawTimeline, RULER_PIXELS } from "./timeline-drawing.js";
import { clamp, distance, wheelFactor } from "./zoom.js";

const SNAP_PIXELS = 4;
const PRESENT_SHARE = 0.04; // of the width, kept free beyond a camera's present

export class Timeline {
  #root = byId("timeline");
  #history;
  #moved;
  #span; // the width that was asked for; Infinity shows all that there is
  #head = 0;
  #following = true; // the window moves to keep the playhead in sight
  #pointers = new Map();
  #panning = false;
  #drawing = null;

  /**
   * @param {import("../history/history.js").History} history
   * @param {() => void} moved the user has zoomed or panned
   */
  constructor(history, moved) {
    [this.#history, this.#span, this.#moved] = [history, history.openingSpan, moved];
    const root = this.#root;
    root.onpointerdown = (event) => this.#press(event);
    root.onpointermove = (event) => this.#move(event);
    root.onpointerup = (event) => this.#release(event);
    root.onlostpointercapture = (event) => this.#pointers.delete(event.pointerId);
    root.onwheel = (event) => {
      event.preventDefault();
      const sideways = event.shiftKey || Math.abs(event.deltaX) > Math.abs(event.deltaY);
      if (sideways) this.#panBy(event.deltaX || event.deltaY);
      else this.zoomBy(wheelFactor(event), this.#positionUnder(event.clientX));
    };
    new ResizeObserver(() => this.redraw()).observe(root);
  }

  /** The positions at the left and right edges. */
  get window() {
    return this.#history.window;
  }

  get span() {
    return this.window.end - this.window.start;
  }

  /** @param {number} anchor stays where it is; by default the playhead */
  zoomBy(factor, anchor = null) {
    if (anchor === null) this.follow();
    else if (!this.#history.atPresent || this.#share(anchor) < 0.8) this.#following = false;
    anchor ??= this.#head;
    const span = clamp(this.span / factor, ...this.#history.spanLimits);
    this.#span = span < this.#history.spanLimits[1] || this.#history.byClock ? span : Infinity;
    this.#moveTo(anchor - this.#share(anchor) * span);
    this.#moved();
  }

  /** Brings the playhead back into sight, and keeps it there. */
  follow() {
    this.#following = true;
    this.#moved();
  }

  /** @param {{start: number, end: number} | null} selection */
  place(head, selection) {
    this.#head = head;
    const history = this.#history;
    let { start } = this.window;
    if (this.#following && !this.#pointers.size) {
      if (history.atPresent) start = Infinity;
      else if (!(head >= start && head <= this.window.end)) start = head - this.#width / 2;
    }
    this.#moveTo(start);
    const root = this.#root;
    const share = this.#share(head + history.frameLength / 2);
    root.style.setProperty("--head", clamp(share, 0, 1) || 0);
    byId("playhead").classList.toggle("away", share < -0.01 || share > 1.01);
    root.ariaValueMin = Math.floor(history.start);
    root.ariaValueMax = Math.floor(Math.max(head, history.end - 1));
    root.ariaValueNow = Math.floor(head);
    root.ariaValueText = history.describe(head);
    byId("selection").hidden =
      !selection || selection.end < start || selection.start > this.window.end;
    root.style.setProperty("--in", clamp(this.#share(selection?.start), 0, 1) || 0);
    root.style.setProperty("--out", clamp(this.#share(selection?.end), 0, 1) || 0);
  }

  redraw() {
    this.#drawing ??= requestAnimationFrame(() => {
      this.#drawing = null;
      drawTimeline(byId("activity"), this.#history, this.window);
    });
  }

  get #width() {
    return clamp(this.#span, ...this.#history.spanLimits);
  }

  #moveTo(wanted) {
    const [history, span] = [this.#history, this.#width];
    const last = history.end + (history.byClock ? PRESENT_SHARE * span : 0) - span;
    const first = history.byClock ? Math.min(history.start - span / 2, last) : history.start;
    const start = clamp(wanted, first, last);
    const pixel = span / this.#root.clientWidth;
    const moved = Math.abs(start - this.window.start) + Math.abs(span - this.span);
    if (!(moved >= pixel / 2) || !moved) return;
    history.window = { start, end: start + span };
    this.redraw();
  }

  #panBy(pixels) {
    this.#following = false;
    this.#moveTo(this.window.start + (pixels * this.span) / this.#root.clientWidth);
    this.#moved();
  }

  #share(position) {
    return (position - this.window.start) / (this.span || 1);
  }

  #positionUnder(clientX) {
    const { left, width } = this.#root.getBoundingClientRect();
    return this.window.start + clamp((clientX - left) / width, 0, 1) * this.span;
  }

  /** A scene cut or the start of an event draws a pointer that is near it. */
  #snapped({ clientX }) {
    const position = this.#positionUnder(clientX);
    const reach = (SNAP_PIXELS * this.span) / this.#root.clientWidth;
    const off = ({ at }) => Math.abs(at - position);
    const near = this.#history.landmarks.filter((landmark) => off(landmark) < reach);
    return near.sort((a, b) => off(a) - off(b))[0] ?? { at: position };
  }

  #seek(event) {
    this.#following = true;
    this.#history.seek(this.#snapped(event).at);
  }

  #press(event) {
    if (event.button || !this.span) return;
    this.#root.setPointerCapture(event.pointerId);
    this.#pointers.set(event.pointerId, event);
    const onRuler = event.clientY > this.#root.getBoundingClientRect().bottom - RULER_PIXELS;
    this.#panning = onRuler || this.#pointers.size > 1;
    // A finger may be the first of two, so it seeks only once it slides or lifts.
    if (!this.#panning && event.pointerType !== "touch") this.#seek(event);
  }

  #release(event) {
    const tapped = event.pointerType === "touch" && this.#pointers.has(event.pointerId);
    if (tapped && !this.#panning) this.#seek(event);
  }

  #move(event) {
    if (!this.span) return;
    this.#showHint(this.#snapped(event));
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    this.#pointers.set(event.pointerId, event);
    const other = [...this.#pointers.values()].find((pointer) => pointer !== event);
    if (other) {
      const middle = this.#positionUnder((before.clientX + other.clientX) / 2);
      this.zoomBy(distance(event, other) / distance(before, other), middle);
    }
    if (this.#panning) this.#panBy((before.clientX - event.clientX) / this.#pointers.size);
    else this.#seek(event);
  }

  #showHint({ at, kind }) {
    const inGap = this.#history.gaps.some(({ start, end }) => start <= at && at < end);
    const what = kind ?? (inGap ? "not recorded" : "");
    setText(byId("hint"), `${what && `${what} · `}${this.#history.describe(at)}`);
    this.#root.style.setProperty("--hint", this.#share(at));
  }
}
