// Plays one stream: pictures come out, and pause, seek, cap and mode go in.
//
// The WebSocket always brings the format and the source's state. It brings the pictures too, except
// in a profile that only the server decodes, and for a camera's past. Those come as JPEGs.

import { Decoder } from "../decoding/decoder.js";
import { Connection } from "./connection.js";
import { mjpeg, snapshot } from "./jpegs.js";
import { sleep } from "./requests.js";
import { streamUrl } from "./urls.js";

const CAMERA_RETRY_MS = 1000;
const LOOK_MS = 80; // each new view costs the link a picture
// Tiles of about one size ask for JPEGs of the same width, so that the server shares them.
const JPEG_WIDTH_STEP = 160;

/**
 * @typedef {object} Shown
 * @property {ImageBitmap} bitmap valid only during the call
 * @property {import("../ui/zoom.js").Box} [area] the part of the picture that it shows, if not all
 * @property {number} index
 * @property {number} [seconds]
 * @property {number} [capturedMs] since 1970; 0 unless live
 * @property {Int32Array} [mask]
 * @property {boolean} [refined] the same frame again, sharper
 */

/** A view and a width that the server would answer with this Hello. */
function lookOf({ format, view = null, halvings = 0 }) {
  return { view, width: halvings && (view?.[2] ?? format.width) >> halvings };
}

export class Feed {
  /** The latest Hello and Status, and the state of the connection. */
  hello = null;
  source = { state: "", detail: "" };
  link = { state: "connecting", detail: "" };
  /** @type {Shown | null} */
  shown = null;
  ended = false;
  endError = "";

  #listener;
  #smallJpegs;
  #look; // the view and the width that are wanted
  #toldLook; // those that the server has, as JSON
  #lookTimer = null;
  #connection;
  #decoder = null;
  #closing = new AbortController();
  #jpegs = new AbortController();
  #turn = Promise.resolve();
  #newest = null; // the last frame given to the decoder
  #wholeBytes = 0;
  #target; // the frame that the user wants to go to
  #startTime = null; // like "12.5s", until a frame has come
  #seek = null; // the one seek that is under way
  #epoch = 0;
  #inThePast = false;

  /**
   * @param {object} listener
   * @param {(shown: Shown) => void} listener.picture
   * @param {() => void} listener.change some public field is different
   * @param {(bytes: number, whole?: {bytes: number, seconds: number}) => void} [listener.traffic]
   *   what arrived, and for a frame that plays, its size as stored and its duration
   * @param {(reason: string) => void} [listener.refusal] a seek came to nothing
   */
  constructor(name, options, listener) {
    const { start = null, paused = false, view = null, width = 0, smallJpegs = false } = options;
    Object.assign(this, { name, paused, rate: options.rate ?? 0, mode: "auto" });
    [this.#target, this.#smallJpegs, this.#listener] = [start, smallJpegs, listener];
    this.#look = { view, width };
    if (typeof start === "string") [this.#target, this.#startTime] = [null, start];
    this.#connection = new Connection({
      url: () => this.#resumeUrl(),
      message: (message) => this.#receive(message),
      state: (state, detail) => this.#setLink(state, detail),
    });
    const followVisibility = () => (document.hidden ? this.#disconnect() : this.#connection.open());
    document.addEventListener("visibilitychange", followVisibility, {
      signal: this.#closing.signal,
    });
    followVisibility();
  }

  /** Whether this page decodes the stream itself. */
  get adaptive() {
    return this.hello?.profile !== "pixelstate";
  }

  /** The frame on show, or the one about to be. */
  get position() {
    return this.#target ?? this.shown?.index ?? 0;
  }

  setPaused(paused) {
    if (paused === this.paused) return;
    this.paused = paused;
    if (!paused && this.hello?.live) this.#returnToThePresent();
    if (!paused && this.ended) this.seek(0);
    this.#sendWishes();
    if (!this.adaptive && !this.#seek) this.#playJpegs();
    this.#listener.change();
  }

  /** While one seek is under way only the latest other is remembered, so scrubbing stays cheap. */
  seek(index) {
    if (this.hello?.live) {
      this.setPaused(true);
      this.#inThePast = true;
    }
    [this.#target, this.ended, this.endError] = [index, false, ""];
    this.#pursueTarget();
    this.#listener.change();
  }

  /** @param {{rate?: number, mode?: string}} wishes */
  wish(wishes) {
    Object.assign(this, wishes);
    this.#sendWishes();
    this.#listener.change();
  }

  /**
   * @param {import("../ui/zoom.js").Box | null} view
   * @param {number} width how many of the screen's pixels it spans
   */
  look(view, width) {
    this.#look = { view, width };
    this.#lookTimer ??= setTimeout(() => {
      this.#lookTimer = null;
      this.#sendLook();
    }, LOOK_MS);
  }

  close() {
    this.#closing.abort();
    this.#disconnect();
    this.#decoder?.close();
  }

  get #takesSocketPictures() {
    return this.adaptive && !this.#inThePast;
  }

  get #jpegWidth() {
    const steps = Math.max(1, Math.round(this.#look.width / JPEG_WIDTH_STEP - 0.25));
    const width = steps * JPEG_WIDTH_STEP;
    return this.#smallJpegs && width < this.hello.format.width ? width : null;
  }

  #disconnect() {
    this.#connection.close();
    this.#jpegs.abort();
  }

  #sendWishes() {
    this.#connection.send({
      pause: this.paused || !this.adaptive,
      rate: this.rate,
      mode: this.mode,
    });
  }

  #sendLook() {
    const [{ view, width }, told] = [this.#look, JSON.stringify(this.#look)];
    if (told === this.#toldLook || !this.adaptive) return;
    if (this.#connection.send({ view: view ?? [], width })) this.#toldLook = told;
  }

  #resumeUrl() {
    const goesOn = this.#newest && this.#target === null && !this.paused;
    const start = goesOn ? this.#newest.index + 1 : this.position;
    const startsAtTarget = this.#takesSocketPictures && this.#target !== null;
    this.#seek = startsAtTarget ? { index: this.#target, answered: true } : null;
    // A held frame is of use only under the view that it came with.
    const { view, width } = goesOn ? this.#newest.look : this.#look;
    this.#toldLook = JSON.stringify({ view, width });
    return streamUrl(this.name, "", {
      view,
      width: width || null,
      ground: 1,
      start: this.#startTime ?? Math.max(0, Math.min(start, (this.hello?.frames ?? Infinity) - 1)),
      held: goesOn ? this.#newest.id : null,
      pause: Number(this.paused || !this.adaptive),
      rate: this.rate || null,
      mode: this.mode,
    });
  }

  #setLink(state, detail = "") {
    // A request of ours can be refused for a view outside the picture, or a start past the end.
    if (state === "refused" && JSON.parse(this.#toldLook).view) {
      this.#look.view = this.#newest = null;
    } else if (state === "refused") {
      const start = this.#startTime ?? `frame ${this.position}`;
      this.#listener.refusal?.(`This video has no place “${start}”, so it opens at its start.`);
      [this.#target, this.#startTime] = [0, null];
    }
    if (state === this.link.state && detail === this.link.detail) return;
    if (state === "broken" && this.#newest) this.#newest.id = null;
    if (state !== "open" && state !== "silent") this.#jpegs.abort();
    this.link = { state, detail };
    this.#listener.change();
  }

  /** Decoding starts at once. All else waits its turn, so that it keeps step with the pictures. */
  #receive(message) {
    if (message.kind === "hello") this.#greet(message);
    if (message.kind === "frame" && this.#startTime !== null) {
      this.#startTime = null;
      if (!this.adaptive) this.seek(message.index);
    }
    let decoding = {};
    if (this.adaptive && message.kind === "frame") {
      this.#newest = { index: message.index, id: message.id, look: lookOf(this.hello) };
      decoding = this.#decoder.frame(message);
    } else if (this.adaptive && ["refine", "ground"].includes(message.kind)) {
      decoding = this.#decoder[message.kind](message);
    }
    const done = this.#turn.then(async () => this.#present(message, await decoding));
    this.#turn = done.catch(() => {});
    return done;
  }

  #greet(hello) {
    const identity = (of) => JSON.stringify([of?.profile, of?.format]);
    const fresh = identity(hello) !== identity(this.hello) || !this.#newest?.id;
    this.hello = hello;
    if (fresh) {
      this.#decoder?.close();
      this.#decoder = this.adaptive ? new Decoder(hello.format) : null;
    }
    this.#decoder?.hello(hello);
    this.#sendLook();
    this.#sendWishes();
    if (!this.adaptive && this.#startTime === null) {
      if (hello.live && !this.#inThePast) this.#target = null;
      this.#seek = null;
      if (this.paused && !this.shown && !hello.live) this.#target ??= 0;
      if (this.#target === null) this.#playJpegs();
    }
    this.#pursueTarget();
    this.#listener.change();
  }

  #present(message, { bitmap, area, mask, standalone, error }) {
    if (error) throw new Error(error);
    if (this.#closing.signal.aborted) return bitmap?.close();
    const { kind, index, seconds, capturedMs } = message;
    const whole = kind === "frame" && bitmap ? this.#costWhole(message, standalone) : null;
    this.#listener.traffic?.(message.bytes, whole);
    if (kind === "status") {
      this.source = message;
      this.#listener.change();
    } else if (!this.#takesSocketPictures) {
      bitmap?.close();
    } else if (kind === "sought" && message.epoch === this.#seek?.epoch) {
      this.#seek.answered = true;
    } else if (kind === "end" && (!this.#seek || this.#seek.answered)) {
      this.#target = this.#seek = null;
      this.#end(message.error);
    } else if (kind === "frame") {
      this.#show({ bitmap, area, index, seconds, capturedMs, mask }, this.#seek?.answered);
    } else if (bitmap) {
      this.#show({ ...this.shown, bitmap, area, refined: true });
    }
  }

  #costWhole({ wholeBytes, duration }, standalone) {
    // A camera codes no background while nobody needs it. The last frame with one then stands in.
    const partial = this.hello.live && !standalone;
    this.#wholeBytes = partial ? Math.max(wholeBytes, this.#wholeBytes) : wholeBytes;
    return this.paused ? null : { bytes: this.#wholeBytes, seconds: duration };
  }

  #show(shown, answersSeek = false) {
    this.shown = shown;
    if (answersSeek) {
      if (this.#target === this.#seek.index) this.#target = null;
      this.#seek = null;
    }
    this.#listener.picture(shown);
    shown.bitmap.close();
    this.#pursueTarget();
  }

  #end(error = "") {
    [this.ended, this.endError] = [true, error];
    this.setPaused(true);
    this.#listener.change();
  }

  #returnToThePresent() {
    this.#jpegs.abort();
    [this.#inThePast, this.#target, this.#seek] = [false, null, null];
    const seek = { index: null, epoch: ++this.#epoch };
    if (this.adaptive && this.#connection.send({ seek: 0, epoch: seek.epoch })) this.#seek = seek;
  }

  #pursueTarget() {
    if (this.#target === null || this.#seek || !this.hello) return;
    const seek = { index: this.#target, epoch: ++this.#epoch };
    if (!this.#takesSocketPictures) this.#showSnapshot(seek);
    else if (this.#connection.send({ seek: seek.index, epoch: seek.epoch })) this.#seek = seek;
  }

  #restartJpegs() {
    this.#jpegs.abort();
    this.#jpegs = new AbortController();
    return this.#jpegs.signal;
  }

  async #showSnapshot(seek) {
    const signal = this.#restartJpegs();
    this.#seek = seek;
    try {
      const picture = await snapshot(
        this.name,
        { frame: seek.index, width: this.#jpegWidth },
        signal,
      );
      if (signal.aborted || this.#seek !== seek) return picture.bitmap.close();
      this.#listener.traffic?.(picture.bytes);
      this.#show(picture, true);
    } catch (error) {
      if (signal.aborted) return;
      this.#target = this.#seek = null;
      this.#listener.refusal?.(error.message);
      this.#listener.change();
    }
    if (!this.#seek) this.#playJpegs();
  }

  /** Stops the MJPEG stream, and starts it afresh unless paused. */
  async #playJpegs() {
    const signal = this.#restartJpegs();
    if (this.paused && this.shown) return;
    const { live } = this.hello;
    const wanted = { start: live ? null : this.position, width: this.#jpegWidth };
    try {
      for await (const picture of mjpeg(this.name, wanted, signal)) {
        if (signal.aborted) return picture.bitmap.close();
        this.#listener.traffic?.(picture.bytes);
        this.#show(picture);
        if (this.paused) return this.#jpegs.abort();
      }
      if (!live) return this.#end();
    } catch (error) {
      if (signal.aborted) return;
      const cameraIsAway = live && this.source.state !== "live";
      if (!cameraIsAway) return this.#connection.fail(error.trouble ?? "lost");
    }
    await sleep(CAMERA_RETRY_MS);
    if (!signal.aborted) this.#playJpegs();
  }
}
