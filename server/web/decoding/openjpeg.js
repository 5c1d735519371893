// True planes from the WebAssembly OpenJPEG. Given subsampled components, that build converts to
// RGB as if all video were full-range BT.601, and clips. So each plane goes in as a grey picture.

import { packetsByComponent } from "./packets.js";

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
   * @param {number} halvings how many of the finest resolutions to leave out
   * @returns {Uint8Array[]}
   */
  planes(codestream, shapes, halvings) {
    if (!codestream.colourTransform) {
      return packetsByComponent(codestream, shapes).map((packets, component) =>
        this.#decode(codestream.extract([component], shapes[component], packets), halvings),
      );
    }
    const rgb = this.#decode(
      codestream.extract([0, 1, 2], shapes[0], [codestream.packets]),
      halvings,
    );
    return shapes.map((_, component) => {
      const plane = new Uint8Array(rgb.length / 3);
      for (let at = 0; at < plane.length; at++) plane[at] = rgb[3 * at + component];
      return plane;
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
