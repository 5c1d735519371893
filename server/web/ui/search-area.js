// The box on the picture in which events are sought.

import { byId, element, place, setText } from "./dom.js";

const LEAST_DRAG_PIXELS = 6;

export class SearchArea {
  /** @type {import("./zoom.js").Box | null} */
  box;
  #screen;
  #zoom;
  #changed;
  #outline = element("div", { id: "search-box", hidden: true });
  #pressed = null;

  /**
   * @param {import("./screen.js").Screen} screen
   * @param {import("./zoom.js").Zoom} zoom
   * @param {() => void} changed
   */
  constructor(screen, zoom, box, changed) {
    [this.#screen, this.#zoom, this.box, this.#changed] = [screen, zoom, box, changed];
    const { frame } = screen;
    frame.append(this.#outline);
    frame.addEventListener("pointerdown", (event) => {
      if (!this.drawing || event.button || !event.isPrimary || !screen.area) return;
      frame.setPointerCapture(event.pointerId);
      this.#pressed = event;
    });
    frame.addEventListener("pointermove", (event) => {
      if (event.pointerId === this.#pressed?.pointerId) this.render(this.#boxTo(event));
    });
    frame.addEventListener("pointerup", (event) => {
      if (event.pointerId !== this.#pressed?.pointerId) return;
      const box = this.#boxTo(event);
      this.#pressed = null;
      if (box) this.#settle(box);
    });
  }

  get drawing() {
    return this.#zoom.dragsElsewhere;
  }

  /** Clears the box, or starts to draw one. Asked again, it takes the view: keys cannot drag. */
  toggle() {
    if (this.drawing) return this.#settle(this.#zoom.view);
    if (this.box) return this.#settle(null);
    this.#zoom.dragsElsewhere = true;
    this.#screen.frame.scrollIntoView({ block: "nearest" });
    this.render();
  }

  cancel() {
    if (this.drawing) this.#settle(null);
  }

  render(box = this.box) {
    if (this.#pressed && box === this.box) return;
    byId("screen").classList.toggle("drawing", this.drawing);
    const whileDrawing = this.#zoom.view ? "Use the view" : "Cancel";
    const otherwise = this.box ? "Search everywhere" : "Search an area";
    setText(byId("search-text"), this.drawing ? whileDrawing : otherwise);
    byId("search").ariaPressed = this.drawing || this.box !== null;
    this.#outline.hidden = !box || !this.#screen.area;
    if (!this.#outline.hidden) place(this.#outline, box, this.#screen.view);
  }

  #boxTo(event) {
    const pressed = this.#pressed;
    const moved = [event.clientX - pressed.clientX, event.clientY - pressed.clientY];
    const [[x0, y0], [x1, y1]] = [pressed, event].map((each) => this.#zoom.pixelUnder(each));
    const box = [Math.min(x0, x1), Math.min(y0, y1), Math.abs(x1 - x0), Math.abs(y1 - y0)];
    return Math.hypot(...moved) >= LEAST_DRAG_PIXELS && box[2] && box[3] ? box : null;
  }

  #settle(box) {
    [this.box, this.#zoom.dragsElsewhere, this.#pressed] = [box, false, null];
    this.render();
    this.#changed();
  }
}
