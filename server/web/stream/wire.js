// Parses the stream that the server sends. See docs/wire-format.md.

import { concatenate, viewOf } from "../decoding/bytes.js";

const MAGIC = "ROIS";
const VERSION = 1;
const PREAMBLE_BYTES = 5;
const HEAD_BYTES = 9;
const MAX_BODY_BYTES = 257 * 2 ** 20;
const TICKS_PER_SECOND = 360_000;

const CRC_TABLE = Int32Array.from({ length: 256 }, (_, value) => {
  for (let bit = 0; bit < 8; bit++) value = (value >>> 1) ^ (value & 1 ? 0xedb88320 : 0);
  return value;
});

function crc32(bytes) {
  let crc = -1;
  for (let at = 0; at < bytes.length; at++) crc = (crc >>> 8) ^ CRC_TABLE[(crc ^ bytes[at]) & 255];
  return ~crc >>> 0;
}

/** The cells, whose length is the field at this offset, and what follows them. */
function cellsAndRest(body, at) {
  const end = at + 4 + viewOf(body).getUint32(at);
  return [body.subarray(at + 4, end), body.subarray(end)];
}

function frame(body) {
  const view = viewOf(body);
  const [cells, payload] = cellsAndRest(body, 41);
  return {
    kind: "frame",
    index: Number(view.getBigUint64(0)),
    id: view.getBigUint64(8),
    seconds: Number(view.getBigUint64(16)) / TICKS_PER_SECOND,
    duration: view.getUint32(24) / TICKS_PER_SECOND,
    capturedMs: Number(view.getBigUint64(28)) / 1000,
    wholeBytes: view.getUint32(36),
    key: (body[40] & 1) !== 0,
    keep: (body[40] & 2) !== 0,
    cells,
    payload,
  };
}

function refine(body) {
  const [cells, data] = cellsAndRest(body, 6);
  const offset = viewOf(body).getUint32(0);
  const [show, ground] = [(body[5] & 1) !== 0, (body[5] & 2) !== 0];
  return { kind: "refine", offset, rungs: body[4], show, ground, cells, data };
}

function ground(body) {
  const [save, restore] = cellsAndRest(body, 0);
  return { kind: "ground", save, restore };
}

const notice = (kind) => (body) => ({ ...JSON.parse(new TextDecoder().decode(body)), kind });
const READERS = {
  H: notice("hello"),
  F: frame,
  R: refine,
  G: ground,
  S: notice("status"),
  K: notice("sought"),
  E: notice("end"),
};

export class Parser {
  /** The bytes that the preamble and all parsed messages take. */
  position = 0;
  #buffer = new Uint8Array();

  /**
   * The messages that are now whole, each with its size in `bytes` and its `end` in the stream.
   * @param {Uint8Array} bytes a piece of any size
   */
  *feed(bytes) {
    this.#buffer = this.#buffer.length ? concatenate([this.#buffer, bytes]) : bytes;
    if (!this.position) {
      if (this.#buffer.length < PREAMBLE_BYTES) return;
      const preamble = this.#take(PREAMBLE_BYTES);
      if (!String.fromCharCode(...preamble).startsWith(MAGIC))
        throw new Error("this is not a roistream stream");
      if (preamble.at(-1) !== VERSION)
        throw new Error(`the stream is of version ${preamble.at(-1)}; reload the page`);
    }
    while (this.#buffer.length >= HEAD_BYTES) {
      const head = viewOf(this.#buffer);
      const length = head.getUint32(1);
      if (length > MAX_BODY_BYTES)
        throw new Error(`a message of ${length} bytes is past the limit`);
      if (this.#buffer.length < HEAD_BYTES + length) return;
      const body = this.#take(HEAD_BYTES + length).subarray(HEAD_BYTES);
      if (crc32(body) !== head.getUint32(5)) throw new Error("a message fails its checksum");
      const message = READERS[String.fromCharCode(head.getUint8(0))]?.(body) ?? { kind: "unknown" };
      yield { ...message, bytes: HEAD_BYTES + length, end: this.position };
    }
  }

  #take(count) {
    const taken = this.#buffer.subarray(0, count);
    this.#buffer = this.#buffer.subarray(count);
    this.position += count;
    return taken;
  }
}
