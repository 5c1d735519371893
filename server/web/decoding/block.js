// From a code-block's passes to its coefficients (ITU-T T.800, annex D).

import { ArithmeticDecoder } from "./arithmetic.js";
import { concatenate } from "./bytes.js";

export const BLOCK_SIDE = 64;
export const [LL, HL, LH, HH] = [0, 1, 2, 3];

const MOST_PLANES = 30;
const STRIPE = 4;
const ROW = BLOCK_SIDE + 2; // the arrays below have a border of one sample
const SEGMENTATION_SYMBOL_BITS = 4;

// A sample's flags. The lowest 8 say which neighbours are significant, and the next 4 are those of
// the first four that are negative.
const [WEST, EAST, NORTH, SOUTH] = [1, 2, 4, 8];
const [NORTH_WEST, NORTH_EAST, SOUTH_WEST, SOUTH_EAST] = [16, 32, 64, 128];
const NEIGHBOURS = 255;
const [SIGNIFICANT, NEGATIVE, VISITED, REFINED] = [1 << 12, 1 << 13, 1 << 14, 1 << 15];

// Contexts 0 to 8 are for significance. Table D.7 gives the states in which all start.
const [SIGN, FIRST_REFINEMENT, LATER_REFINEMENT, RUN, UNIFORM] = [9, 14, 16, 17, 18];
const FIRST_STATES = [4, ...Array(RUN - 1).fill(0), 3, 46];

/** Table D.1, by orientation and then by neighbours. */
const SIGNIFICANCE_CONTEXTS = [LL, HL, LH, HH].map((orientation) =>
  Uint8Array.from({ length: NEIGHBOURS + 1 }, (_, flags) => {
    const count = (...sides) => sides.filter((side) => flags & side).length;
    const diagonal = count(NORTH_WEST, NORTH_EAST, SOUTH_WEST, SOUTH_EAST);
    const straight = [count(WEST, EAST), count(NORTH, SOUTH)];
    const [along, across] = orientation === HL ? straight.reverse() : straight;
    if (orientation === HH) {
      return Math.min(3 * diagonal + Math.min(along + across, diagonal === 2 ? 1 : 2), 8);
    }
    if (along) return along === 2 ? 8 : across ? 7 : diagonal ? 6 : 5;
    return across ? 2 + across : Math.min(diagonal, 2);
  }),
);

/** Tables D.2 and D.3, by the lowest 12 flags: twice the context, plus 1 if the sign is flipped. */
const SIGN_CONTEXTS = Uint8Array.from({ length: SIGNIFICANT }, (_, flags) => {
  const sign = (side) => (flags & side ? (flags & (side << 8) ? -1 : 1) : 0);
  const lean = 3 * Math.sign(sign(WEST) + sign(EAST)) + Math.sign(sign(NORTH) + sign(SOUTH));
  return 2 * (SIGN + Math.abs(lean)) + (lean < 0);
});

const flags = new Uint16Array(ROW * ROW);
// With one bit below the point, and halfway through what the planes so far leave open.
const magnitudes = new Int32Array(ROW * ROW);
// For each column of each stripe, whether a significant sample is in it or next to it. A diff's
// blocks are nearly empty, so most columns need no closer look.
const busy = new Uint8Array(ROW * (BLOCK_SIDE / STRIPE + 2));

const sampleAt = (x, y) => (y + 1) * ROW + x + 1;
const columnAt = (x, y) => ((y >> 2) + 1) * ROW + x + 1;

function becomeSignificant(coder, x, y, plane) {
  const at = sampleAt(x, y);
  const context = SIGN_CONTEXTS[flags[at] & (SIGNIFICANT - 1)];
  const negative = coder.decode(context >> 1) ^ (context & 1);
  const signed = negative ? 0x101 : 1;
  magnitudes[at] = 3 << plane;
  flags[at] |= SIGNIFICANT | (negative * NEGATIVE);
  flags[at - ROW - 1] |= SOUTH_EAST;
  flags[at - ROW] |= SOUTH * signed;
  flags[at - ROW + 1] |= SOUTH_WEST;
  flags[at - 1] |= EAST * signed;
  flags[at + 1] |= WEST * signed;
  flags[at + ROW - 1] |= NORTH_EAST;
  flags[at + ROW] |= NORTH * signed;
  flags[at + ROW + 1] |= NORTH_WEST;
  const above = columnAt(x, y - 1);
  const below = columnAt(x, y + 1);
  busy[above - 1] = busy[above] = busy[above + 1] = 1;
  busy[below - 1] = busy[below] = busy[below + 1] = 1;
}

/** D.3.1 */
function propagate(coder, contexts, width, top, bottom, plane) {
  for (let x = 0, column = columnAt(0, top); x < width; x++, column++) {
    if (!busy[column]) continue;
    for (let y = top, at = sampleAt(x, top); y < bottom; y++, at += ROW) {
      const own = flags[at];
      if (own & SIGNIFICANT || !(own & NEIGHBOURS)) continue;
      flags[at] = own | VISITED;
      if (coder.decode(contexts[own & NEIGHBOURS])) becomeSignificant(coder, x, y, plane);
    }
  }
}

/** D.3.3 */
function refine(coder, contexts, width, top, bottom, plane) {
  for (let x = 0, column = columnAt(0, top); x < width; x++, column++) {
    if (!busy[column]) continue;
    for (let y = top, at = sampleAt(x, top); y < bottom; y++, at += ROW) {
      const own = flags[at];
      if ((own & (SIGNIFICANT | VISITED)) !== SIGNIFICANT) continue;
      const first = FIRST_REFINEMENT + (own & NEIGHBOURS ? 1 : 0);
      const bit = coder.decode(own & REFINED ? LATER_REFINEMENT : first);
      magnitudes[at] += (2 * bit - 1) << plane;
      flags[at] = own | REFINED;
    }
  }
}

/** D.3.4 */
function cleanUp(coder, contexts, width, top, bottom, plane) {
  for (let x = 0, column = columnAt(0, top); x < width; x++, column++) {
    let y = top;
    if (!busy[column] && bottom - top === STRIPE) {
      if (!coder.decode(RUN)) continue;
      y += 2 * coder.decode(UNIFORM) + coder.decode(UNIFORM);
      becomeSignificant(coder, x, y++, plane);
    }
    for (let at = sampleAt(x, y); y < bottom; y++, at += ROW) {
      const own = flags[at];
      if (own & (SIGNIFICANT | VISITED)) flags[at] = own & ~VISITED;
      else if (coder.decode(contexts[own & NEIGHBOURS])) becomeSignificant(coder, x, y, plane);
    }
  }
}

const PASSES = [propagate, refine, cleanUp];

/**
 * @param {import("./packets.js").Block} block
 * @param {object} coding
 * @param {number} coding.planes the most that the subband's blocks have, the shift included
 * @param {number} coding.shift of the region, by Maxshift
 * @param {boolean} coding.terminated each pass is a codeword of its own
 * @returns {Int16Array} row by row
 */
export function decodeBlock(block, { orientation, planes, shift, terminated }) {
  const { width, height, passes, pieces } = block;
  const [coder, contexts] = [
    new ArithmeticDecoder(FIRST_STATES),
    SIGNIFICANCE_CONTEXTS[orientation],
  ];
  let plane = planes - block.zeroPlanes - 1;
  if (plane >= MOST_PLANES) throw new Error("a code-block has too many bit-planes");
  for (const array of [flags, magnitudes, busy]) array.fill(0);
  if (!terminated) coder.start(concatenate(pieces));
  for (let done = 0; done < passes && plane >= 0; done++) {
    if (terminated) coder.start(pieces[done]);
    const pass = PASSES[(done + 2) % 3];
    for (let top = 0; top < height; top += STRIPE) {
      pass(coder, contexts, width, top, Math.min(top + STRIPE, height), plane);
    }
    if (pass !== cleanUp) continue;
    for (let bit = 0; bit < SEGMENTATION_SYMBOL_BITS; bit++) coder.decode(UNIFORM);
    plane--;
  }
  return coefficients(width, height, shift);
}

/** H.1 and E.1.2, rounded as OpenJPEG does, since the encoder counts on what that shows. */
function coefficients(width, height, shift) {
  const values = new Int16Array(width * height);
  for (let y = 0; y < height; y++) {
    for (let x = 0, at = sampleAt(0, y); x < width; x++, at++) {
      if (!magnitudes[at]) continue;
      const magnitude = (magnitudes[at] >> shift || magnitudes[at]) >> 1;
      values[y * width + x] = flags[at] & NEGATIVE ? -magnitude : magnitude;
    }
  }
  return values;
}
