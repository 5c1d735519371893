// Finds where packets end, by reading their headers (ITU-T T.800, B.10). A frame's description
// gives only the lengths of rungs, and a rung holds one packet of each component.

const BLOCK_SIDE = 64;

class Bits {
  #byte = 0;
  #left = 0;

  constructor(bytes, at) {
    this.bytes = bytes;
    this.at = at;
  }

  read(count = 1) {
    let value = 0;
    for (let done = 0; done < count; done++) {
      if (!this.#left) {
        if (this.at >= this.bytes.length) throw new Error("a packet header is cut short");
        this.#left = this.#byte === 0xff ? 7 : 8; // B.10.1: a zero bit is stuffed after 0xFF
        this.#byte = this.bytes[this.at++];
      }
      value = value * 2 + ((this.#byte >> --this.#left) & 1);
    }
    return value;
  }

  get end() {
    return this.at + (this.#byte === 0xff ? 1 : 0);
  }
}

/** B.10.2. Each node holds the least that its value can be, and whether that is its value. */
class TagTree {
  #levels = [];

  constructor(columns, rows) {
    for (let shift = 0, nodes = 2; nodes > 1; shift++) {
      const across = Math.ceil(columns / 2 ** shift);
      nodes = across * Math.ceil(rows / 2 ** shift);
      const [least, known] = [new Uint16Array(nodes), new Uint8Array(nodes)];
      this.#levels.unshift({ shift, across, least, known });
    }
  }

  /** Reads just enough to tell whether a leaf's value is below the limit. */
  isBelow(bits, column, row, limit) {
    let value = 0;
    for (const { shift, across, least, known } of this.#levels) {
      const node = (row >> shift) * across + (column >> shift);
      value = Math.max(value, least[node]);
      while (!known[node] && value < limit) {
        if (bits.read()) known[node] = 1;
        else value++;
      }
      least[node] = value;
    }
    return value < limit;
  }
}

class Subband {
  constructor(width, height) {
    this.columns = Math.ceil(width / BLOCK_SIDE);
    this.rows = Math.ceil(height / BLOCK_SIDE);
    this.inclusion = new TagTree(this.columns, this.rows);
    this.zeroPlanes = new TagTree(this.columns, this.rows);
    this.lengthBits = new Uint8Array(this.columns * this.rows); // 0 until first included
  }

  /** Reads this subband's part of a header, and gives the bytes that it adds to the body. */
  read(bits, layer, terminated) {
    let bytes = 0;
    for (let block = 0; block < this.lengthBits.length; block++) {
      const column = block % this.columns;
      const row = (block - column) / this.columns;
      if (this.lengthBits[block]) {
        if (!bits.read()) continue;
      } else {
        if (!this.inclusion.isBelow(bits, column, row, layer + 1)) continue;
        this.zeroPlanes.isBelow(bits, column, row, Infinity);
        this.lengthBits[block] = 3;
      }
      const passes = readPassCount(bits);
      while (bits.read()) this.lengthBits[block]++;
      if (terminated) {
        for (let pass = 0; pass < passes; pass++) bytes += bits.read(this.lengthBits[block]);
      } else {
        bytes += bits.read(this.lengthBits[block] + 31 - Math.clz32(passes));
      }
    }
    return bytes;
  }
}

/** Table B.4. */
function readPassCount(bits) {
  if (!bits.read()) return 1;
  if (!bits.read()) return 2;
  const few = bits.read(2);
  if (few < 3) return 3 + few;
  const more = bits.read(5);
  return more < 31 ? 6 + more : 37 + bits.read(7);
}

/** A plane's subbands for each resolution, the lowest first. */
function resolutionsOf({ width, height }, levels) {
  const resolutions = [];
  for (let level = 0; level < levels; level++) {
    const [wide, tall] = [width >> 1, height >> 1];
    [width, height] = [width - wide, height - tall];
    const bands = [new Subband(wide, height), new Subband(width, tall), new Subband(wide, tall)];
    resolutions.unshift(bands);
  }
  return [[new Subband(width, height)], ...resolutions];
}

/**
 * @param {import("./codestream.js").Codestream} codestream
 * @param {{width: number, height: number}[]} planes
 * @returns {Uint8Array[][]} each component's packets, in order
 */
export function packetsByComponent({ packets, layers, levels, terminated }, planes) {
  const components = planes.map((plane) => resolutionsOf(plane, levels));
  const found = planes.map(() => []);
  let at = 0;
  for (let layer = 0; layer < layers; layer++) {
    for (let resolution = 0; resolution <= levels; resolution++) {
      for (const [component, resolutions] of components.entries()) {
        const bits = new Bits(packets, at);
        let bodyBytes = 0;
        if (bits.read()) {
          for (const band of resolutions[resolution])
            bodyBytes += band.read(bits, layer, terminated);
        }
        found[component].push(packets.subarray(at, bits.end + bodyBytes));
        at = bits.end + bodyBytes;
      }
    }
  }
  if (at !== packets.length) throw new Error("a frame's packets do not add up to its length");
  return found;
}
