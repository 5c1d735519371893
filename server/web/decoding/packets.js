// Reads packets into code-blocks, and writes the packets of a smaller picture made of some of them.

import { concatenate } from "./bytes.js";
import {
  BitReader,
  BitWriter,
  NEVER,
  readPassCount,
  TagTree,
  writePassCount,
} from "./packet-headers.js";

export const BLOCK_SIDE = 64;
const FIRST_LENGTH_BITS = 3;

const bitLength = (value) => 32 - Math.clz32(value);

/**
 * @typedef {object} Block
 * @property {number} zeroPlanes
 * @property {number} firstLayer
 * @property {{passes: number, lengths: number[], data: Uint8Array}[]} layers sparse
 */

class Subband {
  /** @param {number} level how many times the plane was halved to give it */
  constructor(width, height, level) {
    this.level = level;
    this.columns = Math.ceil(width / BLOCK_SIDE);
    this.rows = Math.ceil(height / BLOCK_SIDE);
    /** @type {(Block | null)[]} */
    this.blocks = Array(this.columns * this.rows).fill(null);
    this.inclusion = new TagTree(this.columns, this.rows);
    this.zeroPlanes = new TagTree(this.columns, this.rows);
    this.lengthBits = Array(this.blocks.length).fill(FIRST_LENGTH_BITS);
  }

  /** Reads this subband's part of a header, and adds to `parts` what the body holds for it. */
  read(bits, layer, terminated, parts) {
    for (let at = 0; at < this.blocks.length; at++) {
      if (this.blocks[at]) {
        if (!bits.read()) continue;
      } else {
        const [column, row] = [at % this.columns, Math.floor(at / this.columns)];
        if (this.inclusion.read(bits, column, row, layer + 1) > layer) continue;
        const zeroPlanes = this.zeroPlanes.read(bits, column, row, NEVER);
        this.blocks[at] = { zeroPlanes, firstLayer: layer, layers: [] };
      }
      const passes = readPassCount(bits);
      while (bits.read()) this.lengthBits[at]++;
      const width = this.lengthBits[at] + (terminated ? 0 : bitLength(passes) - 1);
      const lengths = Array.from({ length: terminated ? passes : 1 }, () => bits.read(width));
      parts.push((this.blocks[at].layers[layer] = { passes, lengths, data: null }));
    }
  }

  /** Takes its blocks from a larger subband, for a window of its plane. */
  fillFrom(source, { left, top, padding }) {
    const [across, down] = [left, top].map((edge) => (edge >> this.level) / BLOCK_SIDE);
    for (let at = 0; at < this.blocks.length; at++) {
      const [column, row] = [at % this.columns, Math.floor(at / this.columns)];
      const block = source.blocks[(row + down) * source.columns + column + across];
      if (!block || (padding && column === this.columns - 1)) continue;
      this.blocks[at] = block;
      this.inclusion.set(column, row, block.firstLayer);
      this.zeroPlanes.set(column, row, block.zeroPlanes);
    }
  }

  /** Writes this subband's part of a header, and adds its bytes to `body`. */
  write(bits, layer, terminated, body) {
    for (let at = 0; at < this.blocks.length; at++) {
      const [column, row] = [at % this.columns, Math.floor(at / this.columns)];
      const block = this.blocks[at];
      const part = block?.layers[layer];
      if (block?.firstLayer < layer) bits.write(part ? 1 : 0);
      else this.inclusion.write(bits, column, row, layer + 1);
      if (!part) continue;
      if (block.firstLayer === layer) this.zeroPlanes.write(bits, column, row, NEVER);
      writePassCount(bits, part.passes);
      const extra = terminated ? 0 : bitLength(part.passes) - 1;
      const needed = bitLength(Math.max(...part.lengths)) - extra;
      for (; this.lengthBits[at] < needed; this.lengthBits[at]++) bits.write(1);
      bits.write(0);
      for (const length of part.lengths) bits.write(length, this.lengthBits[at] + extra);
      body.push(part.data);
    }
  }
}

/** @typedef {Subband[][]} Component its subbands for each resolution, the lowest first */

/** @returns {Component} */
function emptyComponent({ width, height }, levels) {
  const resolutions = [];
  for (let level = 1; level <= levels; level++) {
    const [wide, tall] = [width >> 1, height >> 1];
    [width, height] = [width - wide, height - tall];
    resolutions.unshift([
      new Subband(wide, height, level),
      new Subband(width, tall, level),
      new Subband(wide, tall, level),
    ]);
  }
  return [[new Subband(width, height, levels)], ...resolutions];
}

/** Each packet's layer and subbands, in the order of the codestream. */
function* inOrder(components, { layers, levels }) {
  for (let layer = 0; layer < layers; layer++) {
    for (let resolution = 0; resolution <= levels; resolution++) {
      for (const component of components) yield [layer, component[resolution]];
    }
  }
}

/**
 * @param {import("./codestream.js").Codestream} codestream
 * @param {{width: number, height: number}[]} planes
 * @returns {Component[]}
 */
export function readBlocks(codestream, planes) {
  const { packets, levels, terminated } = codestream;
  const components = planes.map((plane) => emptyComponent(plane, levels));
  let at = 0;
  for (const [layer, bands] of inOrder(components, codestream)) {
    const [bits, parts] = [new BitReader(packets, at), []];
    if (bits.read()) for (const band of bands) band.read(bits, layer, terminated, parts);
    at = bits.end;
    for (const part of parts) {
      const start = at;
      for (const length of part.lengths) at += length;
      part.data = packets.subarray(start, at);
    }
  }
  if (at !== packets.length) throw new Error("a frame's packets do not add up to its length");
  return components;
}

/**
 * The packets of a picture that is a window of these components. Its edges must be the plane's, or
 * multiples of BLOCK_SIDE << levels, so that every block keeps its size. A few columns of
 * `padding` at its right get no blocks.
 * @param {Component[]} components
 * @returns {ArrayLike<number>[]}
 */
export function writeWindow(codestream, components, window) {
  const cropped = components.map((source) => {
    const [component, sources] = [emptyComponent(window, codestream.levels), source.flat()];
    component.flat().forEach((band, at) => band.fillFrom(sources[at], window));
    return component;
  });
  const pieces = [];
  for (const [layer, bands] of inOrder(cropped, codestream)) {
    const [bits, body] = [new BitWriter(), []];
    bits.write(1);
    for (const band of bands) band.write(bits, layer, codestream.terminated, body);
    pieces.push(bits.bytes, concatenate(body));
  }
  return pieces;
}
