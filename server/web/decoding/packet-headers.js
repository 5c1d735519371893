// The codes that packet headers are made of (ITU-T T.800, B.10), to read and to write.

export class BitReader {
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

export class BitWriter {
  #bytes = [];
  #left = 0;

  write(value, count = 1) {
    for (let bit = count - 1; bit >= 0; bit--) {
      if (!this.#left) {
        this.#left = this.#bytes.at(-1) === 0xff ? 7 : 8;
        this.#bytes.push(0);
      }
      this.#bytes[this.#bytes.length - 1] |= ((value >>> bit) & 1) << --this.#left;
    }
  }

  get bytes() {
    return this.#bytes.at(-1) === 0xff ? [...this.#bytes, 0] : this.#bytes;
  }
}

export const NEVER = 0xffff;

/** B.10.2. Each node holds the least that its value can be, and whether that is its value. */
export class TagTree {
  #levels = [];

  constructor(columns, rows) {
    for (let shift = 0, nodes = 2; nodes > 1; shift++) {
      const across = Math.ceil(columns / 2 ** shift);
      nodes = across * Math.ceil(rows / 2 ** shift);
      const [least, known] = [Array(nodes).fill(0), Array(nodes).fill(false)];
      this.#levels.unshift({ shift, across, least, known, values: Array(nodes).fill(NEVER) });
    }
  }

  /** Gives a leaf's value, or at least the limit. It reads just enough to tell which. */
  read(bits, column, row, limit) {
    let value = 0;
    for (const { shift, across, least, known } of this.#levels) {
      const node = (row >> shift) * across + (column >> shift);
      value = Math.max(value, least[node]);
      while (!known[node] && value < limit) {
        if (bits.read()) known[node] = true;
        else value++;
      }
      least[node] = value;
    }
    return value;
  }

  /** Every leaf must be set before any is written. */
  set(column, row, value) {
    for (const { shift, across, values } of this.#levels) {
      const node = (row >> shift) * across + (column >> shift);
      values[node] = Math.min(values[node], value);
    }
  }

  write(bits, column, row, limit) {
    let value = 0;
    for (const { shift, across, least, known, values } of this.#levels) {
      const node = (row >> shift) * across + (column >> shift);
      value = Math.max(value, least[node]);
      while (!known[node] && value < limit) {
        known[node] = value === values[node];
        bits.write(known[node]);
        if (!known[node]) value++;
      }
      least[node] = value;
    }
  }
}

/** Table B.4. */
export function readPassCount(bits) {
  if (!bits.read()) return 1;
  if (!bits.read()) return 2;
  const few = bits.read(2);
  if (few < 3) return 3 + few;
  const more = bits.read(5);
  return more < 31 ? 6 + more : 37 + bits.read(7);
}

export function writePassCount(bits, passes) {
  if (passes === 1) bits.write(0);
  else if (passes === 2) bits.write(0b10, 2);
  else if (passes < 6) bits.write(0b1100 + passes - 3, 4);
  else if (passes < 37) bits.write((0b1111 << 5) + passes - 6, 9);
  else bits.write((0x1ff << 7) + passes - 37, 16);
}
