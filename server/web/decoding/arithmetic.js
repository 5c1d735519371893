// The MQ arithmetic decoder (ITU-T T.800, annex C).

// Table C.2. For each state: how likely the less probable symbol is, and the next state after the
// more probable symbol and after the less probable one.
// prettier-ignore
const STATES = [
  [0x5601, 1, 1], [0x3401, 2, 6], [0x1801, 3, 9], [0x0ac1, 4, 12], [0x0521, 5, 29],
  [0x0221, 38, 33], [0x5601, 7, 6], [0x5401, 8, 14], [0x4801, 9, 14], [0x3801, 10, 14],
  [0x3001, 11, 17], [0x2401, 12, 18], [0x1c01, 13, 20], [0x1601, 29, 21], [0x5601, 15, 14],
  [0x5401, 16, 14], [0x5101, 17, 15], [0x4801, 18, 16], [0x3801, 19, 17], [0x3401, 20, 18],
  [0x3001, 21, 19], [0x2801, 22, 19], [0x2401, 23, 20], [0x2201, 24, 21], [0x1c01, 25, 22],
  [0x1801, 26, 23], [0x1601, 27, 24], [0x1401, 28, 25], [0x1201, 29, 26], [0x1101, 30, 27],
  [0x0ac1, 31, 28], [0x09c1, 32, 29], [0x08a1, 33, 30], [0x0521, 34, 31], [0x0441, 35, 32],
  [0x02a1, 36, 33], [0x0221, 37, 34], [0x0141, 38, 35], [0x0111, 39, 36], [0x0085, 40, 37],
  [0x0049, 41, 38], [0x0025, 42, 39], [0x0015, 43, 40], [0x0009, 44, 41], [0x0005, 45, 42],
  [0x0001, 45, 43], [0x5601, 46, 46],
];
const SWITCHING_STATES = [0, 6, 14]; // where the less probable symbol becomes the more probable

// A context holds twice its state, plus its more probable symbol.
const byContext = (entry) =>
  Int32Array.from({ length: 2 * STATES.length }, (_, at) => entry(at >> 1, at & 1));
const PROBABILITY = byContext((state) => STATES[state][0]);
const AFTER_LIKELY = byContext((state, symbol) => 2 * STATES[state][1] + symbol);
const AFTER_UNLIKELY = byContext(
  (state, symbol) => 2 * STATES[state][2] + (symbol ^ SWITCHING_STATES.includes(state)),
);
const HALF = 0x8000;

export class ArithmeticDecoder {
  #contexts;
  #bytes = new Uint8Array();
  #at = 0;
  #interval = 0;
  #code = 0; // without the standard's lowest 8 bits, which are 0, so that it is a small integer
  #bitsLeft = 0;

  /** @param {number[]} states in which the contexts start */
  constructor(states) {
    this.#contexts = Uint8Array.from(states, (state) => 2 * state);
  }

  /** Begins a codeword. The contexts go on as they are. */
  start(bytes) {
    [this.#bytes, this.#at] = [bytes, 0];
    this.#code = this.#byteAt(0) << 8;
    this.#takeByte();
    this.#code <<= 7;
    this.#bitsLeft -= 7;
    this.#interval = HALF;
  }

  decode(context) {
    const state = this.#contexts[context];
    const probability = PROBABILITY[state];
    const rest = this.#interval - probability;
    if (rest < HALF || this.#code >> 8 < probability) return this.#adapt(context);
    this.#interval = rest;
    this.#code -= probability << 8;
    return state & 1;
  }

  /** Decodes a symbol that leaves the interval too short, and so changes its context's state. */
  #adapt(context) {
    const state = this.#contexts[context];
    const probability = PROBABILITY[state];
    let interval = this.#interval - probability;
    let likely = interval >= probability;
    if (this.#code >> 8 < probability) {
      likely = !likely;
      interval = probability;
    } else {
      this.#code -= probability << 8;
    }
    this.#contexts[context] = likely ? AFTER_LIKELY[state] : AFTER_UNLIKELY[state];
    for (; interval < HALF; interval <<= 1) {
      if (!this.#bitsLeft) this.#takeByte();
      this.#code <<= 1;
      this.#bitsLeft--;
    }
    this.#interval = interval;
    return likely ? state & 1 : ~state & 1;
  }

  /** C.3.4: a bit is stuffed after 0xFF, and from a marker on all bits are ones. */
  #takeByte() {
    const stuffed = this.#byteAt(this.#at) === 0xff;
    const next = this.#byteAt(this.#at + 1);
    if (stuffed && next > 0x8f) {
      this.#code += 0xff;
      this.#bitsLeft = 8;
    } else {
      this.#at++;
      this.#code += stuffed ? next << 1 : next;
      this.#bitsLeft = stuffed ? 7 : 8;
    }
  }

  #byteAt(at) {
    return at < this.#bytes.length ? this.#bytes[at] : 0xff;
  }
}
