// The headers of a ROI frame. See docs/roi-frames.md.

import { concatenate, viewOf } from "./bytes.js";

const [SIZ, COD, QCD, QCC, RGN, COM, SOT] = [0x51, 0x52, 0x5c, 0x5d, 0x5e, 0x64, 0x90];
const SOC_BYTES = 2;
const TILE_HEADER_BYTES = 14;
const TAG_BYTES = 6;
const DESCRIPTION_VERSION = 1;
const TERMINATE_EACH_PASS = 4;

export class Codestream {
  /** @type {{marker: number, body: Uint8Array}[]} */
  #segments = [];

  /**
   * @param {Uint8Array} bytes a frame
   * @param {number} [rungs] how many to decode, if `bytes` is only the start of one
   */
  constructor(bytes, rungs) {
    const view = viewOf(bytes);
    let at = SOC_BYTES;
    while (bytes[at + 1] !== SOT) {
      const end = at + 2 + view.getUint16(at + 2);
      this.#segments.push({ marker: bytes[at + 1], body: bytes.subarray(at + 4, end) });
      at = end;
    }
    // A repair adds packets to a truncated frame, and leaves the length in its header as it was.
    this.packets = bytes.subarray(at + TILE_HEADER_BYTES);

    const [description] = this.#comments("ROId");
    if (description?.[0] !== DESCRIPTION_VERSION) {
      throw new Error("a frame is of an unknown version");
    }
    this.standalone = description[1] === 1;
    this.mask = concatenate(this.#comments("ROIm"));

    const [size, style] = [SIZ, COD].map((marker) => viewOf(this.#bodies(marker)[0]));
    [this.width, this.height] = [size.getUint32(2), size.getUint32(6)];
    this.colourTransform = style.getUint8(4) === 1;
    this.levels = style.getUint8(5);
    this.terminated = (style.getUint8(8) & TERMINATE_EACH_PASS) !== 0;
    this.rungs = rungs || style.getUint16(2) * (this.levels + 1);
  }

  /** A component's bit-planes in each subband, and its region's shift (T.800, A.6.3 to A.6.5). */
  rangeOf(component) {
    const own = (marker) => this.#bodies(marker).find(([index]) => index === component);
    const [style, ...exponents] = own(QCC)?.subarray(1) ?? this.#bodies(QCD)[0];
    const guardBits = style >> 5;
    const planes = exponents.map((exponent) => guardBits + (exponent >> 3) - 1);
    return { planes, shift: own(RGN)?.[2] ?? 0 };
  }

  #bodies(wanted) {
    return this.#segments.filter(({ marker }) => marker === wanted).map(({ body }) => body);
  }

  #comments(tag) {
    return this.#bodies(COM)
      .filter((body) => String.fromCharCode(...body.subarray(0, TAG_BYTES)) === `\0\0${tag}`)
      .map((body) => body.subarray(TAG_BYTES));
  }
}
