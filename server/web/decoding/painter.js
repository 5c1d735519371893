// One stream's picture so far. It is kept as planes, because a mask may split a chroma sample.
// All of it is kept, but only the area that the server keeps current is turned into RGB.

import { planeShapes, spanConverter } from "./colour.js";
import { rescaled } from "./pyramid.js";
import { forEachSpan, halve, scaledDown } from "./region.js";

/**
 * @typedef {object} Patch a rectangle of a plane
 * @property {Uint8ClampedArray} samples
 * @property {number} left
 * @property {number} top
 * @property {number} width
 * @property {number} height
 */

/** @returns {Patch} */
function blankPlane({ width, height }) {
  return { samples: new Uint8ClampedArray(width * height), left: 0, top: 0, width, height };
}

export class Painter {
  #format;
  #halvings = null;
  #area;
  #shapes;
  #planes = null;
  #ground = null;
  #convert;

  constructor(format) {
    this.#format = format;
  }

  /**
   * @param {import("./region.js").Region} area one rectangle
   * @param {number} halvings how many times the picture's sides are halved
   */
  setArea(area, halvings) {
    const format = this.#format;
    if (!this.#planes) {
      this.#setHalvings(halvings);
      this.#planes = this.#shapes.map(blankPlane);
    }
    while (halvings !== this.#halvings) {
      const halving = halvings > this.#halvings;
      this.#setHalvings(this.#halvings + (halving ? 1 : -1));
      this.#planes = this.#shapes.map((shape, at) => rescaled(this.#planes[at], shape, halving));
    }
    const [left, top, right, bottom] = area.map((edge) => halve(edge, halvings));
    this.#area = { top, bottom, left, right };
    this.image = new ImageData(right - left, bottom - top);
    this.#convert = spanConverter(format, this.#planes, this.image, this.#area);
    this.#recolour(area);
  }

  /**
   * @param {Patch[]} patches one for each plane
   * @param {import("./region.js").Region} region where to copy them
   */
  paint(patches, region) {
    this.#copy(patches, this.#planes, region);
    this.#recolour(region);
  }

  paintGround(patches, region) {
    this.#copy(patches, this.#groundPlanes(), region);
  }

  /** See "Ground" in docs/wire-format.md. */
  exchangeGround(save, restore) {
    this.paintGround(this.#planes, save);
    this.paint(this.#groundPlanes(), restore);
  }

  #setHalvings(halvings) {
    const { width, height } = this.#format;
    const size = { width: halve(width, halvings), height: halve(height, halvings) };
    this.#shapes = planeShapes({ ...this.#format, ...size });
    [this.#halvings, this.#ground] = [halvings, null];
  }

  #groundPlanes() {
    return (this.#ground ??= this.#shapes.map(blankPlane));
  }

  #copy(sources, targets, region) {
    const halvings = this.#halvings;
    for (const [index, { across, down, width }] of this.#shapes.entries()) {
      const [source, target] = [sources[index], targets[index].samples];
      forEachSpan(scaledDown(region, across + halvings, down + halvings), (row, start, end) => {
        const at = (row - source.top) * source.width - source.left;
        target.set(source.samples.subarray(at + start, at + end), row * width + start);
      });
    }
  }

  /** A new chroma sample recolours every pixel that it covers, inside the region or not. */
  #recolour(region) {
    const [{ across, down }, halvings] = [this.#shapes.at(-1), this.#halvings];
    const { left, top, right, bottom } = this.#area;
    forEachSpan(scaledDown(region, across + halvings, down + halvings), (row, start, end) => {
      const last = Math.min((row + 1) << down, bottom);
      for (let line = Math.max(row << down, top); line < last; line++) {
        this.#convert(line, Math.max(start << across, left), Math.min(end << across, right));
      }
    });
  }
}
