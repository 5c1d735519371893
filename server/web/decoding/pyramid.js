// Halves or doubles a plane with a Gaussian pyramid's filter. Like the wavelet, and unlike a
// resize, it keeps the even samples in place.

const mirrored = (at, count) => Math.max(0, at < count ? Math.abs(at) : 2 * count - 2 - at);

/** For each new sample, five old ones and their weights, which add up to 16. */
function taps(from, to, halving) {
  const [places, weights] = [[], []];
  for (let at = 0; at < to; at++) {
    for (let tap = -2; tap <= 2; tap++) {
      const place = halving ? mirrored(2 * at + tap, from) : Math.abs((at >> 1) + tap);
      places.push(Math.min(place, from - 1));
    }
    weights.push(...(halving ? [1, 4, 6, 4, 1] : at % 2 ? [0, 0, 8, 8, 0] : [0, 2, 12, 2, 0]));
  }
  return [Int32Array.from(places), Int32Array.from(weights)];
}

/**
 * @param {import("./painter.js").Patch} source a whole plane
 * @param {{width: number, height: number}} size half or twice the source's, give or take a sample
 * @returns {import("./painter.js").Patch}
 */
export function rescaled(source, { width, height }, halving) {
  const [rows, rowWeights] = taps(source.height, height, halving);
  const [columns, columnWeights] = taps(source.width, width, halving);
  const [from, samples] = [source.samples, new Uint8ClampedArray(width * height)];
  const line = new Int32Array(source.width);
  for (let row = 0; row < height; row++) {
    line.fill(0);
    for (let tap = 5 * row; tap < 5 * row + 5; tap++) {
      const [start, weight] = [rows[tap] * source.width, rowWeights[tap]];
      if (weight) for (let at = 0; at < line.length; at++) line[at] += weight * from[start + at];
    }
    for (let column = 0, tap = 0; column < width; column++) {
      let sum = 128;
      for (const end = tap + 5; tap < end; tap++) sum += columnWeights[tap] * line[columns[tap]];
      samples[row * width + column] = sum >> 8;
    }
  }
  return { samples, left: 0, top: 0, width, height };
}
