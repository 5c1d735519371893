// Applies one stream's messages to its picture. Frames are decoded side by side, by a few workers
// that all of a page's streams share, and then painted in order by one more.

import { concatenate } from "./bytes.js";
import { Callee } from "./calls.js";

// One core is left to the page, so that its controls stay responsive.
const MOST_DECODERS = Math.max(1, Math.min(4, (navigator.hardwareConcurrency ?? 2) - 1));
const MOST_HALVINGS = 2;
const SMALLEST_HALVED_SIDE = 64;

/** @type {Callee[]} */
let decoders = [];
/** @type {Callee | undefined} */
let sharedPainter;
let streamsOpened = 0;

function idlestDecoder() {
  decoders = decoders.filter(({ broken }) => !broken).sort((a, b) => a.backlog - b.backlog);
  if (decoders.length < MOST_DECODERS && decoders.every(({ backlog }) => backlog)) {
    decoders.unshift(new Callee(new Worker(new URL("decode-worker.js", import.meta.url))));
  }
  return decoders[0];
}

function workingPainter() {
  if (!sharedPainter || sharedPainter.broken) {
    const url = new URL("paint-worker.js", import.meta.url);
    sharedPainter = new Callee(new Worker(url, { type: "module" }));
  }
  return sharedPainter;
}

/**
 * @typedef {object} Outcome
 * @property {ImageBitmap} [bitmap] the picture, if it is to be shown
 * @property {import("./region.js").Region} [mask] the frame's own
 * @property {boolean} [standalone] the stored frame holds its background
 * @property {string} [error]
 */

export class Decoder {
  #painter = workingPainter();
  #stream = ++streamsOpened;
  #format;
  #halvings = 0;
  #kept = new Uint8Array();
  #painted;

  /** @param {number} leastWidth allows a smaller picture, which is far quicker to decode */
  constructor(format, leastWidth) {
    const halves = (times) =>
      format.width >> (times + 1) >= leastWidth &&
      Math.min(format.width, format.height) >> times >= SMALLEST_HALVED_SIDE;
    while (this.#halvings < MOST_HALVINGS && halves(this.#halvings)) this.#halvings++;
    this.#format = format;
    this.#painted = this.#tellPainter({ format, halvings: this.#halvings });
  }

  /** @returns {Promise<Outcome>} */
  frame({ key, keep, cells, payload }) {
    if (keep) this.#kept = payload;
    return this.#apply(payload.length ? { payload, key, cells } : null, true);
  }

  /** @returns {Promise<Outcome>} */
  refine({ offset, rungs, show, cells, data }) {
    this.#kept = concatenate([this.#kept.subarray(0, offset), data]);
    return this.#apply(rungs ? { payload: this.#kept, rungs, key: true, cells } : null, show);
  }

  close() {
    this.#painted.then(() => this.#tellPainter({ close: true }));
  }

  #apply(job, show) {
    const decoding = job
      ? idlestDecoder().call({ ...job, format: this.#format, halvings: this.#halvings })
      : { mask: new Int32Array() };
    this.#painted = this.#painted.then(async () => {
      const { planes, region, ...facts } = await decoding;
      if (facts.error) return facts;
      return { ...facts, ...(await this.#tellPainter({ planes, region, show })) };
    });
    return this.#painted;
  }

  #tellPainter(request) {
    return this.#painter.call({ ...request, stream: this.#stream });
  }
}
