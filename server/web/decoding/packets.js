// Reads a frame's packets into code-blocks (ITU-T T.800, annex B). Each is decoded when needed.

import { BLOCK_SIDE, decodeBlock, HH, HL, LH, LL } from "./block.js";
import { BitReader, readPassCount, TagTree } from "./packet-headers.js";

const FIRST_LENGTH_BITS = 3;

const bitLength = (value) => 32 - Math.clz32(value);

/**
 * @typedef {object} Block
 * @property {number} left in its subband
 * @property {number} top
 * @property {number} width
 * @property {number} height
 * @property {number} zeroPlanes
 * @property {number} lengthBits
 * @property {number} passes
 * @property {Uint8Array[]} pieces one for each layer that it is in, or for each terminated pass
 * @property {Int16Array | null} values
 */

/** @typedef {{width: number, height: number, bands: Subband[]}} Resolution */

class Subband {
  #width;
  #height;
  #coding;
  #columns;
  /** @type {(Block | null)[]} */
  #blocks;
  #inclusion;
  #zeroPlanes;

  /** @param {object} coding as `decodeBlock` takes it */
  constructor(width, height, coding) {
    const [columns, rows] = [width, height].map((side) => Math.ceil(side / BLOCK_SIDE));
    [this.#width, this.#height, this.#coding, this.#columns] = [width, height, coding, columns];
    this.#blocks = Array(columns * rows).fill(null);
    this.#inclusion = new TagTree(columns, rows);
    this.#zeroPlanes = new TagTree(columns, rows);
  }

  get orientation() {
    return this.#coding.orientation;
  }

  /** Reads its part of a header, and adds the block and length of each piece in the body. */
  read(bits, layer, pieces) {
    const { terminated } = this.#coding;
    for (let at = 0; at < this.#blocks.length; at++) {
      const known = this.#blocks[at];
      const block = known ? bits.read() && known : this.#readFirstInclusion(bits, layer, at);
      if (!block) continue;
      const passes = readPassCount(bits);
      block.passes += passes;
      while (bits.read()) block.lengthBits++;
      const width = block.lengthBits + (terminated ? 0 : bitLength(passes) - 1);
      for (let left = terminated ? passes : 1; left; left--) pieces.push([block, bits.read(width)]);
    }
  }

  /**
   * Those that are not empty, with their values.
   * @param {import("./wavelet.js").Edges} edges
   */
  blocksIn([left, top, right, bottom]) {
    const found = [];
    for (let row = Math.floor(top / BLOCK_SIDE); row * BLOCK_SIDE < bottom; row++) {
      for (let column = Math.floor(left / BLOCK_SIDE); column * BLOCK_SIDE < right; column++) {
        const block = this.#blocks[row * this.#columns + column];
        if (!block) continue;
        block.values ??= decodeBlock(block, this.#coding);
        found.push(block);
      }
    }
    return found;
  }

  #readFirstInclusion(bits, layer, at) {
    const [column, row] = [at % this.#columns, Math.floor(at / this.#columns)];
    if (this.#inclusion.read(bits, column, row, layer + 1) > layer) return null;
    const [left, top] = [column * BLOCK_SIDE, row * BLOCK_SIDE];
    return (this.#blocks[at] = {
      left,
      top,
      width: Math.min(BLOCK_SIDE, this.#width - left),
      height: Math.min(BLOCK_SIDE, this.#height - top),
      zeroPlanes: this.#zeroPlanes.read(bits, column, row, Infinity),
      lengthBits: FIRST_LENGTH_BITS,
      passes: 0,
      pieces: [],
      values: null,
    });
  }
}

/** @returns {Resolution[]} the lowest first */
function emptyComponent(codestream, component, { width, height }) {
  const { levels, terminated } = codestream;
  const { planes, shift } = codestream.rangeOf(component);
  const band = (wide, tall, orientation, index) =>
    new Subband(wide, tall, { orientation, planes: planes[index] + shift, shift, terminated });
  const resolutions = [];
  for (let last = 3 * levels; last; last -= 3) {
    const [wide, tall] = [width >> 1, height >> 1];
    const bands = [
      band(wide, height - tall, HL, last - 2),
      band(width - wide, tall, LH, last - 1),
      band(wide, tall, HH, last),
    ];
    resolutions.unshift({ width, height, bands });
    [width, height] = [width - wide, height - tall];
  }
  return [{ width, height, bands: [band(width, height, LL, 0)] }, ...resolutions];
}

/**
 * @param {import("./codestream.js").Codestream} codestream
 * @param {{width: number, height: number}[]} planes
 * @returns {Resolution[][]} for each plane
 */
export function readBlocks(codestream, planes) {
  const { packets, rungs, levels } = codestream;
  const components = planes.map((plane, index) => emptyComponent(codestream, index, plane));
  let at = 0;
  for (let rung = 0; rung < rungs; rung++) {
    const [layer, resolution] = [Math.floor(rung / (levels + 1)), rung % (levels + 1)];
    for (const { bands } of components.map((component) => component[resolution])) {
      const [bits, pieces] = [new BitReader(packets, at), []];
      if (bits.read()) for (const band of bands) band.read(bits, layer, pieces);
      at = bits.end;
      for (const [block, length] of pieces) block.pieces.push(packets.subarray(at, (at += length)));
    }
  }
  if (at > packets.length) throw new Error("a frame's packets are cut short");
  return components;
}
