// The codes that packet headers are made of (ITU-T T.800, B.10).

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

/** B.10.2. Each node holds the least that its value can be, and whether that is its value. */
export class TagTree {
  #levels = [];

  constructor(columns, rows) {
    for (let shift = 0, nodes = 2; nodes > 1; shift++) {
      const across = Math.ceil(columns / 2 ** shift);
      nodes = across * Math.ceil(rows / 2 ** shift);
      const [least, known] = [Array(nodes).fill(0), Array(nodes).fill(false)];
      this.#levels.unshift({ shift, across, least, known });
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
