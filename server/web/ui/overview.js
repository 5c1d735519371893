// The whole picture as it was last seen: a map while zoomed in, and a backdrop for what has not
// arrived yet. The style sheet greys both, since only the view is current.

import { snapshot } from "../stream/jpegs.js";
import { byId, element, place, setText } from "./dom.js";

const WIDTH = 320;
const REFRESH_MS = 1000; // with no GPU, greying the backdrop costs more than decoding a frame

export class Overview {
  #name;
  #screen;
  #map = byId("map");
  #canvas = this.#map.querySelector("canvas");
  #backdrop = element("canvas", { className: "backdrop" });
  #size = null;
  #filled = false;
  #timer = null;

  /**
   * @param {import("./screen.js").Screen} screen
   * @param {import("./zoom.js").Zoom} zoom
   */
  constructor(name, screen, zoom) {
    [this.#name, this.#screen] = [name, screen];
    screen.frame.prepend(this.#backdrop);
    const follow = ({ clientX, clientY }) => {
      const { left, top, width, height } = this.#map.getBoundingClientRect();
      zoom.centreOn((clientX - left) / width, (clientY - top) / height);
    };
    this.#map.onpointerdown = (event) => {
      this.#map.setPointerCapture(event.pointerId);
      follow(event);
    };
    this.#map.onpointermove = (event) =>
      this.#map.hasPointerCapture(event.pointerId) && follow(event);
  }

  /** @param {import("./zoom.js").Box | null} view */
  render(format, view, factor) {
    const whole = [0, 0, format.width, format.height];
    if (String(whole) !== String(this.#size)) {
      [this.#size, this.#filled] = [whole, false];
      const height = Math.ceil((WIDTH * format.height) / format.width);
      for (const canvas of [this.#canvas, this.#backdrop]) {
        [canvas.width, canvas.height] = [WIDTH, Math.min(height, 4 * WIDTH)];
      }
    }
    this.#map.hidden = !view;
    place(this.#backdrop, whole, view ?? whole);
    if (!view) return;
    place(byId("map-view"), view, whole);
    setText(byId("zoom-factor"), `${Number(factor.toFixed(1))}×`);
    this.#remember();
    if (!this.#filled) this.#fetch();
  }

  /** The screen has a new picture. */
  refresh() {
    this.#timer ??= setTimeout(() => {
      this.#timer = null;
      this.#remember();
    }, REFRESH_MS);
  }

  #remember() {
    const { picture, area } = this.#screen;
    if (!area || this.#map.hidden) return;
    this.#filled ||= String(area) === String(this.#size);
    this.#draw(picture, area, "source-over");
  }

  /** For a page that opens zoomed in, and so has never had the whole picture. */
  async #fetch() {
    this.#filled = true;
    const fetched = await snapshot(this.#name, { width: WIDTH }).catch(() => null);
    if (fetched) this.#draw(fetched.bitmap, this.#size, "destination-over");
    fetched?.bitmap.close();
  }

  #draw(source, [x, y, width, height], operation) {
    for (const canvas of [this.#canvas, this.#backdrop]) {
      const context = canvas.getContext("2d");
      context.setTransform(canvas.width / this.#size[2], 0, 0, canvas.height / this.#size[3], 0, 0);
      context.globalCompositeOperation = operation;
      context.drawImage(source, x, y, width, height);
    }
  }
}
