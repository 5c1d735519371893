// Applies one stream's messages to its picture. Frames are decoded side by side, by a few workers
// that all of a page's streams share, and then painted in order by one more.

import { concatenate } from "./bytes.js";
import { Callee } from "./calls.js";
import { rectangle, unpackRegion } from "./region.js";

// Where there are several cores, one is left to the page, so that its controls stay responsive.
const MOST_DECODERS = Math.max(2, Math.min(4, (navigator.hardwareConcurrency ?? 2) - 1));

/** @type {Callee[]} */
let decoders = [];
/** @type {Callee | undefined} */
let sharedPainter;
let streamsOpened = 0;

const startWorker = (script) =>
  new Callee(new Worker(new URL(script, import.meta.url), { type: "module" }));

function idlestDecoder() {
  decoders = decoders.filter(({ broken }) => !broken).sort((a, b) => a.backlog - b.backlog);
  if (decoders.length < MOST_DECODERS && decoders.every(({ backlog }) => backlog)) {
    decoders.unshift(startWorker("decode-worker.js"));
  }
  return decoders[0];
}

function workingPainter() {
  if (!sharedPainter || sharedPainter.broken) sharedPainter = startWorker("paint-worker.js");
  return sharedPainter;
}

/**
 * @typedef {object} Outcome
 * @property {ImageBitmap} [bitmap] the picture, if it is to be shown
 * @property {number[]} [area] the x, y, width and height of the part that the bitmap shows
 * @property {import("./region.js").Region} [mask] the frame's own
 * @property {boolean} [standalone] the stored frame holds its background
 * @property {string} [error]
 */

export class Decoder {
  #painter = workingPainter();
  #stream = ++streamsOpened;
  #format;
  #area = null;
  #halvings = 0;
  #kept = new Uint8Array();
  #painted;

  constructor(format) {
    this.#format = format;
    this.#painted = this.#tellPainter({ format });
  }

  /** Each Hello says what the frames after it hold. */
  hello({ format, area = [0, 0, format.width, format.height], halvings = 0 }) {
    if (String(area) === String(this.#area) && halvings === this.#halvings) return;
    [this.#area, this.#halvings] = [area, halvings];
    this.#inTurn(() => this.#tellPainter({ area: rectangle(area), halvings }));
  }

  /** @returns {Promise<Outcome>} */
  frame({ key, keep, cells, payload }) {
    if (keep) this.#kept = payload;
    return this.#apply(payload.length ? { payload, key, cells } : null, { show: true });
  }

  /** @returns {Promise<Outcome>} */
  refine({ offset, rungs, show, ground, cells, data }) {
    this.#kept = concatenate([this.#kept.subarray(0, offset), data]);
    const job = rungs ? { payload: this.#kept, rungs, key: true, cells } : null;
    return this.#apply(job, { show, ground });
  }

  /** @returns {Promise<Outcome>} */
  ground({ save, restore }) {
    const regionOf = async (cells) =>
      cells.length ? unpackRegion(cells, this.#format) : new Int32Array();
    return this.#inTurn(async () =>
      this.#tellPainter({ save: await regionOf(save), restore: await regionOf(restore) }),
    );
  }

  close() {
    this.#inTurn(() => this.#tellPainter({ close: true }));
  }

  #apply(job, orders) {
    const [format, area, halvings] = [this.#format, this.#area, this.#halvings];
    const decoding = job
      ? idlestDecoder().call({ ...job, format, area: rectangle(area), halvings })
      : { mask: new Int32Array() };
    return this.#inTurn(async () => {
      const { patches, region, ...facts } = await decoding;
      if (facts.error) return facts;
      return { ...facts, area, ...(await this.#tellPainter({ patches, region, ...orders })) };
    });
  }

  #inTurn(step) {
    this.#painted = this.#painted.then(step).catch((error) => ({ error: error.message }));
    return this.#painted;
  }

  #tellPainter(request) {
    return this.#painter.call({ ...request, stream: this.#stream });
  }
}
