// A stream's picture in its true shape, the mask over it, and a notice in front when all is not well.

import { colour, element, setText, sharpContext } from "./dom.js";

const OUTLINE_PIXELS = 1.5;

export class Screen {
  #root;
  #picture = element("canvas", { className: "picture" });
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
    root.append(element("div", { className: "frame" }, this.#picture, this.#overlay), this.#notice);
  }

  /** @param {import("../stream/feed.js").Shown} shown */
  show({ bitmap, mask, index }, format) {
    const canvas = this.#picture;
    if (format !== this.#format) {
      const [across, down] = format.pixel_aspect;
      this.#root.style.setProperty("--aspect", (format.width * across) / (format.height * down));
    }
    if (canvas.width !== bitmap.width || canvas.height !== bitmap.height) {
      [canvas.width, canvas.height] = [bitmap.width, bitmap.height];
    }
    canvas.getContext("2d", { alpha: false }).drawImage(bitmap, 0, 0);
    canvas.dataset.frame = index;
    [this.#format, this.#mask] = [format, mask];
    this.drawMask();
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
    const x = (at) => snap((mask[at] * width) / this.#format.width);
    const y = (at) => snap((mask[at] * height) / this.#format.height);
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
