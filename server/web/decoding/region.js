// Masks and cells, as rectangles. See "The mask" in docs/roi-frames.md.

const LONG_RUN = 255;
const [STRIP_ROWS_LOG2, STRIP_COLUMNS_LOG2] = [6, 4];

/** @typedef {Int32Array} Region left, top, right and bottom of each rectangle, in pixels */

/** Halves a length so many times, rounding up. */
export const halve = (length, times) => (length + (1 << times) - 1) >> times;

/** @returns {Region} */
export const rectangle = ([x, y, width, height]) => Int32Array.of(x, y, x + width, y + height);

/** @returns {Region} the part of a region inside one rectangle */
export function within(region, [left, top, right, bottom]) {
  const edges = [];
  for (let at = 0; at < region.length; at += 4) {
    const [x, y] = [Math.max(region[at], left), Math.max(region[at + 1], top)];
    const [endX, endY] = [Math.min(region[at + 2], right), Math.min(region[at + 3], bottom)];
    if (x < endX && y < endY) edges.push(x, y, endX, endY);
  }
  return Int32Array.from(edges);
}

/** @returns {Region} one rectangle around a region that is not empty */
export function boundsOf(region) {
  const bounds = region.slice(0, 4);
  for (let at = 4; at < region.length; at++) {
    bounds[at & 3] = (at & 2 ? Math.max : Math.min)(bounds[at & 3], region[at]);
  }
  return bounds;
}

/**
 * @returns {Region} in the samples of a plane that is smaller than the picture by these powers of
 *   two. A sample is inside if any pixel that it covers is.
 */
export function scaledDown(region, acrossLog2, downLog2) {
  return region.map((edge, at) => {
    const times = at & 1 ? downLog2 : acrossLog2;
    return at & 2 ? halve(edge, times) : edge >> times;
  });
}

/** @returns {Region} fewer and larger rectangles, which cover this one and stay in its bounds */
export function coveringStrips(region) {
  const bounds = boundsOf(region);
  const tiles = scaledDown(region, STRIP_COLUMNS_LOG2, STRIP_ROWS_LOG2);
  const columns = halve(bounds[2], STRIP_COLUMNS_LOG2) + 1; // the last stays unmarked
  const marked = new Uint8Array(columns * halve(bounds[3], STRIP_ROWS_LOG2));
  forEachSpan(tiles, (row, start, end) =>
    marked.fill(1, row * columns + start, row * columns + end),
  );
  const edges = [];
  for (let start = 0, end = 0; (start = marked.indexOf(1, end)) >= 0;) {
    end = marked.indexOf(0, start);
    const row = Math.floor(start / columns);
    const [left, right] = [start, end].map((at) => (at % columns) << STRIP_COLUMNS_LOG2);
    edges.push(left, row << STRIP_ROWS_LOG2, right, (row + 1) << STRIP_ROWS_LOG2);
  }
  return within(edges, bounds);
}

/**
 * @param {Uint8Array} packed
 * @returns {Promise<Region>}
 */
export async function unpackRegion(packed, { width, height }) {
  const side = 1 << packed[0];
  const columns = Math.ceil(width / side);
  const cells = columns * Math.ceil(height / side);
  const edges = [];
  const addRun = (start, end) => {
    if (end > cells) throw new Error("a mask does not fit the picture");
    while (start < end) {
      const [column, row] = [start % columns, Math.floor(start / columns)];
      const count = Math.min(end - start, columns - column);
      const [right, bottom] = [(column + count) * side, (row + 1) * side];
      edges.push(column * side, row * side, Math.min(right, width), Math.min(bottom, height));
      start += count;
    }
  };

  let [start, end, marked] = [0, 0, false];
  const reader = inflate(packed.subarray(1));
  for (let piece = await reader.read(); !piece.done; piece = await reader.read()) {
    for (const length of piece.value) {
      end += length;
      if (length === LONG_RUN) continue;
      if (marked) addRun(start, end);
      [start, marked] = [end, !marked];
    }
  }
  if (marked) addRun(start, cells);
  return Int32Array.from(edges);
}

function inflate(bytes) {
  const source = new ReadableStream({
    start(controller) {
      controller.enqueue(bytes);
      controller.close();
    },
  });
  return source.pipeThrough(new DecompressionStream("deflate-raw")).getReader();
}

/**
 * Visits each row of each rectangle.
 * @param {Region} region
 * @param {(row: number, start: number, end: number) => void} visit
 */
export function forEachSpan(region, visit) {
  for (let at = 0; at < region.length; at += 4) {
    for (let row = region[at + 1]; row < region[at + 3]; row++) {
      visit(row, region[at], region[at + 2]);
    }
  }
}
