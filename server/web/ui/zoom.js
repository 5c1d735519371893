// The part of the picture that is on show, and the gestures that move it.

const LEAST_VIEW_PIXELS = 32;
const WHEEL_PIXELS_TO_DOUBLE = 300;
const PINCH_PIXELS_TO_DOUBLE = 70; // a touchpad's pinch arrives as a wheel with Ctrl
const PIXELS_A_LINE = 30;
const MOST_DOUBLE_CLICK_ZOOM = 8;

export const clamp = (value, least, most) => Math.max(least, Math.min(value, most));

/** @typedef {[number, number, number, number]} Box x, y, width and height, in the picture's pixels */

/** @returns {Box | null} */
export function parseBox(text) {
  const box = /^\d{1,5}(,\d{1,5}){3}$/.test(text) ? text.split(",").map(Number) : null;
  return box?.[2] && box[3] ? box : null;
}

export class Zoom {
  /** While this is set, one finger or the mouse is somebody else's. */
  dragsElsewhere = false;
  #surface;
  #changed;
  #size = null;
  #box; // fractional, so that slow gestures add up; null for the whole picture
  #pointers = new Map();

  /**
   * @param {HTMLElement} surface shows exactly the view
   * @param {Box | null} view
   * @param {() => void} changed
   */
  constructor(surface, view, changed) {
    [this.#surface, this.#box, this.#changed] = [surface, view, changed];
    surface.addEventListener("wheel", (event) => this.#turnWheel(event), { passive: false });
    surface.addEventListener("dblclick", (event) => {
      const closest = this.factor >= MOST_DOUBLE_CLICK_ZOOM || !this.canZoomIn;
      if (closest || event.shiftKey) this.reset();
      else this.zoomBy(2, this.#shareOf(event));
    });
    surface.addEventListener("pointerdown", (event) => {
      if (event.button || this.dragsElsewhere) return;
      surface.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, event);
    });
    surface.addEventListener("pointermove", (event) => this.#movePointer(event));
    surface.addEventListener("lostpointercapture", (event) =>
      this.#pointers.delete(event.pointerId),
    );
  }

  /** @returns {Box | null} null for the whole picture */
  get view() {
    if (!this.#box || !this.#size) return this.#box;
    const [x, y, width, height] = this.#box.map(Math.round);
    const [wide, tall] = this.#size;
    return [Math.min(x, wide - width), Math.min(y, tall - height), width, height];
  }

  get factor() {
    if (!this.#box || !this.#size) return 1;
    return Math.min(this.#size[0] / this.#box[2], this.#size[1] / this.#box[3]);
  }

  get canZoomIn() {
    return this.#size !== null && Math.round(this.#whole[2]) > LEAST_VIEW_PIXELS;
  }

  /** Cuts the view to a picture of this size. */
  fitTo({ width, height }) {
    if (width === this.#size?.[0] && height === this.#size[1]) return;
    this.#size = [width, height];
    const [x, y, wide, tall] = this.#whole;
    if (x >= width || y >= height) this.reset();
    else this.#moveTo(x, y, Math.min(wide, width - x), Math.min(tall, height - y));
  }

  reset() {
    this.#box = null;
    this.#changed();
  }

  /** The point at these shares of the view's width and height stays where it is. */
  zoomBy(factor, [across, down] = [0.5, 0.5]) {
    if (!this.#size) return;
    const [x, y, width, height] = this.#whole;
    factor = Math.min(factor, Math.max(1, width / LEAST_VIEW_PIXELS));
    const [wide, tall] = [width / factor, height / factor];
    this.#moveTo(x + across * (width - wide), y + down * (height - tall), wide, tall);
  }

  /** By shares of the view's width and height. */
  panBy(across, down) {
    if (!this.#box || !this.#size) return;
    const [x, y, width, height] = this.#box;
    this.#moveTo(x + across * width, y + down * height, width, height);
  }

  /** On the point at these shares of the whole picture. */
  centreOn(across, down) {
    const [[wide, tall], [, , width, height]] = [this.#size, this.#whole];
    this.#moveTo(across * wide - width / 2, down * tall - height / 2, width, height);
  }

  /** The picture's pixel under a pointer, or the nearest one in view. */
  pixelUnder(event) {
    const [x, y, width, height] = this.#whole;
    const [across, down] = this.#shareOf(event).map((share) => clamp(share, 0, 1));
    return [Math.round(x + across * width), Math.round(y + down * height)];
  }

  get #whole() {
    return this.#box ?? [0, 0, ...this.#size];
  }

  #moveTo(x, y, width, height) {
    const [wide, tall] = this.#size;
    [width, height] = [clamp(width, 1, wide), clamp(height, 1, tall)];
    if (Math.round(width) === wide && Math.round(height) === tall) return this.reset();
    this.#box = [clamp(x, 0, wide - width), clamp(y, 0, tall - height), width, height];
    this.#changed();
  }

  #shareOf({ clientX, clientY }) {
    const { left, top, width, height } = this.#surface.getBoundingClientRect();
    return [(clientX - left) / width, (clientY - top) / height];
  }

  #turnWheel(event) {
    if (!this.#box && event.deltaY > 0 && !event.ctrlKey) return; // the page may scroll
    event.preventDefault();
    this.zoomBy(wheelFactor(event), this.#shareOf(event));
  }

  /** One pointer drags. Two also scale the picture about the point between them. */
  #movePointer(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    this.#pointers.set(event.pointerId, event);
    const other = [...this.#pointers.values()].find((pointer) => pointer !== event);
    const [from, to] = [before, event].map((pointer) => this.#shareOf(pointer));
    if (!other) return this.panBy(from[0] - to[0], from[1] - to[1]);
    const [x, y] = this.#shareOf(other);
    this.zoomBy(distance(event, other) / distance(before, other), [
      (from[0] + x) / 2,
      (from[1] + y) / 2,
    ]);
    this.panBy((from[0] - to[0]) / 2, (from[1] - to[1]) / 2);
  }
}

export const distance = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY) || 1;

export function wheelFactor({ deltaY, deltaMode, ctrlKey }) {
  const pixels = deltaY * (deltaMode ? PIXELS_A_LINE : 1);
  return 2 ** clamp(-pixels / (ctrlKey ? PINCH_PIXELS_TO_DOUBLE : WHEEL_PIXELS_TO_DOUBLE), -1, 1);
}
