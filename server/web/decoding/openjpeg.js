// True planes from the WebAssembly OpenJPEG. Given subsampled components, that build converts to
// RGB as if all video were full-range BT.601, and clips. So each plane goes in as a grey picture.
// Nor can it decode part of a picture, so it is given a smaller one, made of the blocks that matter.

import { BLOCK_SIDE, readBlocks, writeWindow } from "./packets.js";
import { halve } from "./region.js";

// Rows whose length is a power of two evict one another from the processor's cache, and OpenJPEG
// then takes twice as long.
const PADDING = 24;

/** The least part of a plane that gives these pixels exactly, and splits no code-block. */
function windowAround(bounds, { across, down, width, height }, levels) {
  const [step, reach] = [BLOCK_SIDE << levels, 2 << levels];
  const from = (edge) => Math.max(0, Math.floor((edge - reach) / step) * step);
  const to = (edge, most) => Math.min(most, Math.ceil((edge + reach) / step) * step);
  const [left, top] = [from(bounds[0] >> across), from(bounds[1] >> down)];
  const [right, bottom] = [to(halve(bounds[2], across), width), to(halve(bounds[3], down), height)];
  const padding = right + PADDING <= width ? PADDING : 0;
  return { left, top, width: right - left + padding, height: bottom - top, padding };
}

export class OpenJpeg {
  #decoder;
  #error = "";

  /** @param {Function} instantiate the factory that the vendored loader defines */
  static async load(instantiate) {
    const library = new OpenJpeg();
    const print = (line) => {
      if (line.startsWith("[ERROR]")) library.#error ||= line;
    };
    const locateFile = (name) => new URL(`../vendor/${name}`, import.meta.url).href;
    const { J2KDecoder } = await instantiate({ print, printErr: print, locateFile });
    library.#decoder = new J2KDecoder();
    return library;
  }

  /**
   * @param {import("./codestream.js").Codestream} codestream
   * @param {{width: number, height: number}[]} shapes the planes' full sizes
   * @param {import("./region.js").Region} bounds the rectangle that is needed
   * @param {number} halvings how many of the finest resolutions to leave out
   * @returns {import("./painter.js").Patch[]}
   */
  patches(codestream, shapes, bounds, halvings) {
    const components = readBlocks(codestream, shapes);
    const decodeTogether = (indexes) => {
      const window = windowAround(bounds, shapes[indexes[0]], codestream.levels);
      const chosen = indexes.map((index) => components[index]);
      const packets = writeWindow(codestream, chosen, window);
      const samples = this.#decode(codestream.extract(indexes, window, packets), halvings);
      const [left, top, width, height] = [window.left, window.top, window.width, window.height].map(
        (length) => halve(length, halvings),
      );
      if (samples.length !== width * height * indexes.length) {
        throw new Error("a frame does not fit the picture");
      }
      return { samples, left, top, width, height };
    };
    if (!codestream.colourTransform) return shapes.map((_, index) => decodeTogether([index]));
    const rgb = decodeTogether([0, 1, 2]);
    return shapes.map((_, component) => {
      const samples = new Uint8Array(rgb.samples.length / 3);
      for (let at = 0; at < samples.length; at++) samples[at] = rgb.samples[3 * at + component];
      return { ...rgb, samples };
    });
  }

  #decode(bytes, halvings) {
    const allLayers = 0;
    this.#error = "";
    this.#decoder.getEncodedBuffer(bytes.length).set(bytes);
    this.#decoder.decodeSubResolution(halvings, allLayers);
    if (this.#error) throw new Error(`OpenJPEG: ${this.#error}`);
    return new Uint8Array(this.#decoder.getDecodedBuffer());
  }
}
