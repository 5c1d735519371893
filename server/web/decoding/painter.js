// One stream's picture so far. It is kept as planes, because a mask may split a chroma sample.

import { planeShapes, spanConverter } from "./colour.js";
import { forEachSpan } from "./region.js";

export class Painter {
  #halvings;
  #shapes;
  #planes;
  #convert;

  /** @param {number} halvings how many times the picture's sides are halved */
  constructor(format, halvings) {
    const [width, height] = [-(-format.width >> halvings), -(-format.height >> halvings)];
    this.#halvings = halvings;
    this.#shapes = planeShapes({ ...format, width, height });
    this.#planes = this.#shapes.map((shape) => new Uint8Array(shape.width * shape.height));
    this.image = new ImageData(width, height);
    this.#convert = spanConverter(format, this.#planes, this.image);
  }

  /**
   * @param {Uint8Array[]} planes
   * @param {import("./region.js").Region} region where to copy them
   */
  paint(planes, region) {
    const halvings = this.#halvings;
    for (const [index, { across, down, width }] of this.#shapes.entries()) {
      const [source, target] = [planes[index], this.#planes[index]];
      if (source?.length !== target.length) throw new Error("a frame does not fit the picture");
      forEachSpan(region, across + halvings, down + halvings, (row, start, end) => {
        target.set(source.subarray(row * width + start, row * width + end), row * width + start);
      });
    }
    // A new chroma sample recolours every pixel that it covers, inside the region or not.
    const { across, down } = this.#shapes.at(-1);
    const { width, height } = this.image;
    forEachSpan(region, across + halvings, down + halvings, (row, start, end) => {
      for (let line = row << down; line < Math.min((row + 1) << down, height); line++) {
        this.#convert(line, start << across, Math.min(end << across, width));
      }
    });
  }
}
