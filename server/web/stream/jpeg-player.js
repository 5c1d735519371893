// One stream's JPEGs: a still or MJPEG, one at a time.

import { mjpeg, snapshot } from "./jpegs.js";
import { sleep } from "./requests.js";

const CAMERA_RETRY_MS = 1000;

export class JpegPlayer {
  #name;
  #listener;
  #running = new AbortController();

  /**
   * @param {object} listener
   * @param {() => number | null} listener.width to ask for
   * @param {(picture: import("./jpegs.js").JpegPicture) => void} listener.picture of MJPEG
   * @param {() => void} listener.end of a file
   * @param {(error: Error) => void} listener.failure unless this stops it, a camera is tried again
   */
  constructor(name, listener) {
    [this.#name, this.#listener] = [name, listener];
  }

  stop() {
    this.#running.abort();
  }

  /** @returns {Promise<import("./jpegs.js").JpegPicture | null>} null if it is stopped meanwhile */
  async still(frame) {
    const signal = this.#restart();
    try {
      const picture = await snapshot(this.#name, { frame, width: this.#listener.width() }, signal);
      if (!signal.aborted) return picture;
      picture.bitmap.close();
    } catch (error) {
      if (!signal.aborted) throw error;
    }
    return null;
  }

  /** @param {number | null} start a file's frame, or null for a camera */
  async play(start) {
    const [signal, listener] = [this.#restart(), this.#listener];
    while (!signal.aborted) {
      try {
        for await (const picture of mjpeg(this.#name, { start, width: listener.width() }, signal)) {
          if (signal.aborted) return picture.bitmap.close();
          listener.picture(picture);
        }
        if (start !== null && !signal.aborted) return listener.end();
      } catch (error) {
        if (!signal.aborted) listener.failure(error);
      }
      await sleep(CAMERA_RETRY_MS);
    }
  }

  #restart() {
    this.stop();
    this.#running = new AbortController();
    return this.#running.signal;
  }
}
