// Takes a ROI frame apart, and writes codestreams of its parts. See docs/roi-frames.md.

import { concatenate, uint16, uint32, viewOf } from "./bytes.js";

const [SIZ, COD, QCD, QCC, RGN, COM, SOT] = [0x51, 0x52, 0x5c, 0x5d, 0x5e, 0x64, 0x90];
const [SOC, SOD, EOC] = [0x4f, 0x93, 0xd9].map((marker) => [0xff, marker]);
const TILE_HEADER_BYTES = 14;
const TAG_BYTES = 6;
const DESCRIPTION_VERSION = 1;
const DESCRIPTION_FIELD_BYTES = 35;
const CHECKSUM_BYTES = 4;

const segment = (marker, body) => [0xff, marker, ...uint16(body.length + 2), ...body];

export class Codestream {
  /** @type {{marker: number, body: Uint8Array}[]} */
  #segments = [];
  #style;
  #rungBytes = [];

  /** @param {Uint8Array} bytes a frame, or a prefix of one that holds its headers */
  constructor(bytes) {
    const view = viewOf(bytes);
    let at = SOC.length;
    while (bytes[at + 1] !== SOT) {
      const end = at + 2 + view.getUint16(at + 2);
      this.#segments.push({ marker: bytes[at + 1], body: bytes.subarray(at + 4, end) });
      at = end;
    }
    const start = at + TILE_HEADER_BYTES;
    this.afterHeaders = bytes.subarray(start);
    this.packets = bytes.subarray(start, at + view.getUint32(at + 6));

    [this.#style] = this.#bodies(COD);
    this.layers = viewOf(this.#style).getUint16(2);
    this.colourTransform = this.#style[4] === 1;
    this.levels = this.#style[5];
    this.terminated = (this.#style[8] & 4) !== 0;
    this.components = viewOf(this.#bodies(SIZ)[0]).getUint16(34);
    this.mask = concatenate(this.#comments("ROIm"));

    const [description] = this.#comments("ROId");
    if (description?.[0] !== DESCRIPTION_VERSION)
      throw new Error("a frame is of an unknown version");
    this.standalone = description[1] === 1;
    let length = 0;
    for (const byte of description.subarray(DESCRIPTION_FIELD_BYTES, -CHECKSUM_BYTES)) {
      length = length * 128 + (byte & 127);
      if (byte < 128) {
        this.#rungBytes.push(length);
        length = 0;
      }
    }
  }

  /** Keeps the first rungs, and fills their last layer up with empty packets. */
  truncate(rungs) {
    const resolutions = this.levels + 1;
    const length = this.#rungBytes.slice(0, rungs).reduce((sum, bytes) => sum + bytes, 0);
    this.layers = Math.ceil(rungs / resolutions);
    const empty = new Uint8Array((this.layers * resolutions - rungs) * this.components);
    this.packets = concatenate([this.afterHeaders.subarray(0, length), empty]);
  }

  /**
   * A codestream of some components alone, all of one size and none subsampled.
   * @param {number[]} components
   * @param {{width: number, height: number}} size
   * @param {ArrayLike<number>[]} packets those of these components
   */
  extract(components, { width, height }, packets) {
    const area = [width, height, 0, 0].flatMap(uint32);
    const depths = components.flatMap(() => [7, 1, 1]);
    const renumbered = (marker) =>
      this.#bodies(marker)
        .filter(([component]) => components.includes(component))
        .map(([component, ...rest]) => segment(marker, [components.indexOf(component), ...rest]));
    const length = packets.reduce((sum, packet) => sum + packet.length, TILE_HEADER_BYTES);
    return concatenate([
      SOC,
      segment(SIZ, [0, 0, ...area, ...area, ...uint16(components.length), ...depths]),
      segment(COD, [0, 0, ...uint16(this.layers), ...this.#style.subarray(4)]),
      segment(QCD, this.#bodies(QCD)[0]),
      ...renumbered(QCC),
      ...renumbered(RGN),
      segment(SOT, [0, 0, ...uint32(length), 0, 1]),
      SOD,
      ...packets,
      EOC,
    ]);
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
