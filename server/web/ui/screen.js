// A view of a stream in its true shape, the mask over it, and a notice in front when all is not well.

import { colour, element, place, setText, sharpContext } from "./dom.js";

const OUTLINE_PIXELS = 1.5;

export class Screen {
  /** The element that shows exactly the view. */
  frame = element("div", { className: "frame" });
  picture = element("canvas", { className: "picture" });
  /** The part of the stream's picture that `picture` holds. */
  area = null;
  #root;
  #view = null;
  #overlay = element("canvas", { className: "overlay", hidden: true });
  #title = element("strong");
  #detail = element("span", { dir: "auto" });
  #notice = element("div", { className: "notice", hidden: true }, this.#title, this.#detail);
  #format = null;
  #mask = null;

  /** @param {HTMLElement} root */
  constructor(root) {
    this.#root = root;
    this.#notice.setAttribute("role", "status");
    this.frame.append(this.picture, this.#overlay);
    root.append(this.frame, this.#notice);
  }

  /** @param {import("../stream/feed.js").Shown} shown */
  show({ bitmap, area, mask, index }, format) {
    const canvas = this.picture;
    area ??= [0, 0, format.width, format.height];
    if (format !== this.#format || String(area) !== String(this.area)) {
      [this.#format, this.area] = [format, area];
      this.#arrange();
    }
    if (canvas.width !== bitmap.width || canvas.height !== bitmap.height) {
      [canvas.width, canvas.height] = [bitmap.width, bitmap.height];
    }
    canvas.getContext("2d", { alpha: false }).drawImage(bitmap, 0, 0);
    canvas.dataset.frame = index;
    this.#mask = mask;
    this.drawMask();
  }

  /** @param {import("./zoom.js").Box | null} view */
  set view(view) {
    this.#view = view;
    this.#root.classList.toggle("zoomed", view !== null);
    if (this.#format) this.#arrange();
    this.drawMask();
  }

  get view() {
    return this.#view ?? [0, 0, this.#format.width, this.#format.height];
  }

  /** How many of the screen's own pixels the view spans. Until its shape is known, the most. */
  get width() {
    return Math.ceil((this.#format ? this.frame : this.#root).clientWidth * devicePixelRatio);
  }

  #arrange() {
    const { width, height, pixel_aspect: pixel } = this.#format;
    const aspect = (wide, tall) => (wide * pixel[0]) / (tall * pixel[1]);
    this.#root.style.setProperty("--aspect", aspect(width, height));
    this.frame.style.setProperty("--aspect", aspect(this.view[2], this.view[3]));
    place(this.picture, this.area, this.view);
  }

  set masked(masked) {
    this.#overlay.hidden = !masked;
    this.drawMask();
  }

  get masked() {
    return !this.#overlay.hidden;
  }

  /** @param {import("./text.js").Notice | null} notice */
  set notice(notice) {
    this.#notice.hidden = !notice;
    this.#root.dataset.tone = notice?.tone ?? "";
    setText(this.#title, notice?.title ?? "");
    setText(this.#detail, notice?.detail ?? "");
  }

  /** Dims what the frame leaves as it was, and outlines the rest. */
  drawMask() {
    if (!this.masked) return;
    const { context, width, height } = sharpContext(this.#overlay);
    const mask = this.#mask;
    if (!mask) return;
    // Edges fall on the screen's pixels, or seams would show between the rectangles.
    const snap = (value) => Math.round(value * devicePixelRatio) / devicePixelRatio;
    const { view } = this;
    const x = (at) => snap(((mask[at] - view[0]) * width) / view[2]);
    const y = (at) => snap(((mask[at] - view[1]) * height) / view[3]);
    const eachRectangle = (draw, margin) => {
      for (let at = 0; at < mask.length; at += 4) {
        const [left, top] = [x(at) - margin, y(at + 1) - margin];
        context[draw](left, top, x(at + 2) + margin - left, y(at + 3) + margin - top);
      }
    };
    context.fillStyle = colour("dimmed");
    context.fillRect(0, 0, width, height);
    context.fillStyle = colour("accent");
    eachRectangle("fillRect", snap(OUTLINE_PIXELS));
    eachRectangle("clearRect", 0);
  }
}
