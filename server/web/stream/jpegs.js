// Pictures that the server decodes for us: the pixel-state profile, and an unrecorded camera's past.

import { concatenate } from "../decoding/bytes.js";
import { request, sleep } from "./requests.js";
import { streamUrl } from "./urls.js";

// A browser keeps six HTTP connections to a host, and each MJPEG stream holds one for good.
const MOST_MJPEG_STREAMS = 3;
const STAND_IN_MS = 1000;
const LONGEST_HEAD_BYTES = 1024;
let mjpegStreams = 0;

/** @typedef {{bitmap: ImageBitmap, index: number, bytes: number}} JpegPicture */

async function picture(blob, index) {
  return { bitmap: await createImageBitmap(blob), index: Number(index), bytes: blob.size };
}

/** @returns {Promise<JpegPicture>} the newest frame, if none is named */
export async function snapshot(name, { frame, at, width }, signal) {
  const url = streamUrl(name, "/snapshot.jpg", { frame, at, width });
  const response = await request(url, { signal, cache: "no-cache" });
  return picture(await response.blob(), response.headers.get("X-Frame"));
}

/**
 * Plays a file from `start`, or else a camera. Snapshots stand in until a connection is free.
 * @returns {AsyncGenerator<JpegPicture>}
 */
export async function* mjpeg(name, { start, width }, signal) {
  for (let first = true; mjpegStreams >= MOST_MJPEG_STREAMS; first = false) {
    if (first || start == null) yield await snapshot(name, { frame: start, width }, signal);
    await sleep(STAND_IN_MS);
    signal.throwIfAborted();
  }
  mjpegStreams++;
  try {
    const response = await request(streamUrl(name, "/mjpeg", { start, width }), { signal });
    for await (const { head, body } of parts(response.body.getReader())) {
      yield await picture(new Blob([body]), /^x-frame: *(\d+)/im.exec(head)[1]);
    }
  } finally {
    mjpegStreams--;
  }
}

/** The parts of a multipart body, each of which states its length. */
async function* parts(reader) {
  const oneCharacterAByte = new TextDecoder("latin1");
  let buffer = new Uint8Array();
  for (;;) {
    const text = oneCharacterAByte.decode(buffer.subarray(0, LONGEST_HEAD_BYTES));
    const [head, length] = /^.*?content-length: *(\d+).*?\r\n\r\n/is.exec(text) ?? [];
    const end = head ? head.length + Number(length) : Infinity;
    if (end <= buffer.length) {
      yield { head, body: buffer.subarray(head.length, end) };
      buffer = buffer.subarray(end);
    } else {
      const { value, done } = await reader.read();
      if (done) return;
      buffer = concatenate([buffer, value]);
    }
  }
}
