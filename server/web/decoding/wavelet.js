// Any rectangle of a plane, from the coefficients that reach it (ITU-T T.800, annex F).

/** @typedef {[number, number, number, number]} Edges left, top, right and bottom */

/**
 * @typedef {object} Samples a rectangle of a plane, row by row
 * @property {Int16Array} values
 * @property {number} left
 * @property {number} top
 * @property {number} width
 */

/**
 * @param {import("./packets.js").Resolution[]} resolutions up to the one that is wanted
 * @param {Edges} edges in the samples of that one
 * @returns {Samples} exact within those edges, around which it has a margin
 */
export function synthesise(resolutions, edges) {
  const { bands, ...size } = resolutions.at(-1);
  // The margin takes up the errors of treating the rectangle's edges as the plane's.
  const [left, top] = [0, 1].map((side) => Math.max((edges[side] & ~1) - 2, 0));
  const right = Math.min((edges[2] | 1) + 1, size.width);
  const bottom = Math.min((edges[3] | 1) + 1, size.height);
  const [width, height] = [right - left, bottom - top];
  const samples = { values: new Int16Array(width * height), left, top, width };
  if (resolutions.length === 1) {
    const all = [left, top, right, bottom];
    for (const block of bands[0].blocksIn(all)) place(block, all, samples, 1, 0, 0);
    return samples;
  }
  const half = (x, y) => [left >> 1, top >> 1, (right + 1 - x) >> 1, (bottom + 1 - y) >> 1];
  place(synthesise(resolutions.slice(0, -1), half(0, 0)), half(0, 0), samples, 2, 0, 0);
  for (const band of bands) {
    const [x, y] = [band.orientation & 1, band.orientation >> 1];
    for (const block of band.blocksIn(half(x, y))) place(block, half(x, y), samples, 2, x, y);
  }
  liftRows(samples.values, width, height);
  liftColumns(samples.values, width, height);
  return samples;
}

/** Copies what the source has within the edges to every `step`th sample, from `x` and `y` on. */
function place(source, edges, target, step, x, y) {
  const left = Math.max(edges[0], source.left);
  const right = Math.min(edges[2], source.left + source.width);
  const bottom = Math.min(edges[3], source.top + source.values.length / source.width);
  const [from, to] = [source.values, target.values];
  for (let row = Math.max(edges[1], source.top); row < bottom; row++) {
    const start = (row - source.top) * source.width - source.left;
    let at = (step * row + y - target.top) * target.width + step * left + x - target.left;
    for (let column = left; column < right; column++, at += step) to[at] = from[start + column];
  }
}

// F.3.8: the reversible 5/3 filter, mirrored at both ends.

function liftRows(values, width, height) {
  for (let start = 0; start < width * height; start += width) {
    const last = start + width - 1;
    let odd = values[start + 1];
    let even = (values[start] -= (odd + 1) >> 1);
    for (let at = start + 2; at <= last; at += 2) {
      const nextOdd = at < last ? values[at + 1] : odd;
      const nextEven = (values[at] -= (odd + nextOdd + 2) >> 2);
      values[at - 1] = odd + ((even + nextEven) >> 1);
      odd = nextOdd;
      even = nextEven;
    }
    if (width % 2 === 0) values[last] = odd + even;
  }
}

function liftColumns(values, width, height) {
  for (let row = 0; row < height; row += 2) {
    const above = row ? -width : width;
    const below = row + 1 < height ? width : -width;
    for (let at = row * width, end = at + width; at < end; at++) {
      values[at] -= (values[at + above] + values[at + below] + 2) >> 2;
    }
  }
  for (let row = 1; row < height; row += 2) {
    const below = row + 1 < height ? width : -width;
    for (let at = row * width, end = at + width; at < end; at++) {
      values[at] += (values[at - width] + values[at + below]) >> 1;
    }
  }
}
