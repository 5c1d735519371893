// Plays one stream: pictures come out, and pause, seek, speed, view, cap and mode go in.
//
// The WebSocket always brings the format and the source's state. It brings the pictures too, except
// in a profile that only the server decodes, and for the past of a camera that is not recorded.
// Those come as JPEGs.

import { Decoder } from "../decoding/decoder.js";
import { Connection } from "./connection.js";
import { JpegPlayer } from "./jpeg-player.js";
import { snapshot } from "./jpegs.js";
import { lookOf, LookSender } from "./look.js";
import { Seeks } from "./seeks.js";
import { streamUrl, toServer } from "./urls.js";

// Tiles of about one size ask for JPEGs of the same width, so that the server shares them.
const JPEG_WIDTH_STEP = 160;

/**
 * @typedef {object} Shown
 * @property {ImageBitmap} bitmap valid only during the call
 * @property {import("../ui/zoom.js").Box} [area] the part of the picture that it shows, if not all
 * @property {number} index
 * @property {number} [seconds]
 * @property {number} [duration] in seconds
 * @property {number} [capturedMs] since 1970; 0 unless from a camera
 * @property {Int32Array} [mask]
 */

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
  #look;
  #connection;
  #seeks;
  #jpegs;
  #decoder = null;
  #closing = new AbortController();
  #turn = Promise.resolve();
  #newest = null; // the last frame that arrived
  #wholeBytes = 0;
  #rewound = false; // a camera that is not recorded is showing its past

  /**
   * @param {object} listener
   * @param {(shown: Shown) => void} listener.picture
   * @param {() => void} listener.change some public field is different
   * @param {(bytes: number, whole?: {bytes: number, seconds: number}) => void} [listener.traffic]
   *   what arrived, and for a frame that plays, its size as stored and its duration
   * @param {(reason: string) => void} [listener.refusal] a seek came to nothing
   */
  constructor(name, options, listener) {
    const { target = null, paused = false, rate = 0, speed = 1 } = options;
    Object.assign(this, { name, paused, rate, speed, mode: "auto" });
    [this.#smallJpegs, this.#listener] = [options.smallJpegs, listener];
    this.#seeks = new Seeks(target);
    this.#jpegs = new JpegPlayer(name, {
      width: () => this.#jpegWidth,
      picture: (picture) => {
        if (this.paused) this.#jpegs.stop();
        this.#showJpeg(picture);
      },
      end: () => this.#end(),
      failure: ({ trouble = "lost" }) => {
        const cameraIsAway = this.hello.live && this.source.state !== "live";
        if (cameraIsAway) return;
        this.#jpegs.stop();
        this.#connection.fail(trouble);
      },
    });
    this.#look = new LookSender(
      { view: options.view ?? null, width: options.width },
      (control) => this.adaptive && this.#connection.send(control),
    );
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

  /** Whether it is playing a recorded camera's past, or paused in it. */
  get inArchive() {
    return Boolean(this.hello?.archive && !this.hello.live);
  }

  /** Where the user wants to go, until that is on show. */
  get target() {
    return this.#seeks.target;
  }

  /** The frame on show, or the one about to be. */
  get position() {
    return this.target?.index ?? this.shown?.index ?? 0;
  }

  setPaused(paused) {
    if (paused === this.paused) return;
    this.paused = paused;
    if (paused && this.#recordedAndLive && !this.adaptive) {
      this.seek({ at: this.#momentOnShow }); // MJPEG does not say when a picture was taken
    } else if (!paused && this.#recordedAndLive) {
      if (!this.target && this.shown) this.seek({ at: this.#momentOnShow, step: 1 });
    } else if (!paused && this.hello?.live) {
      this.#returnToThePresent();
    } else if (!paused && this.ended && !this.inArchive) {
      this.seek({ index: 0 });
    }
    this.#sendSettings();
    if (!this.adaptive && !this.#seeks.current) this.#playJpegs();
    this.#listener.change();
  }

  /** @param {import("./seeks.js").Target} target */
  seek(target) {
    if (this.hello?.live && !this.hello.archive) {
      this.setPaused(true);
      this.#rewound = true;
    }
    [this.#seeks.target, this.ended, this.endError] = [target, false, ""];
    // Only the URL takes text.
    if (target.text) this.#connection.open();
    else this.#pursueTarget();
    this.#listener.change();
  }

  /** Frames on from where a recorded camera is, or is about to be. */
  step(frames) {
    this.setPaused(true);
    const { at = this.#momentOnShow, step = 0 } = this.target ?? {};
    this.seek({ at, step: step + frames });
  }

  goLive() {
    [this.paused, this.speed] = [false, 1];
    this.#returnToThePresent();
    this.#sendSettings();
    if (!this.adaptive) this.#playJpegs();
    this.#listener.change();
  }

  /** @param {{rate?: number, mode?: string, speed?: number}} settings */
  set(settings) {
    Object.assign(this, settings);
    this.#sendSettings();
    this.#listener.change();
  }

  /**
   * @param {import("../ui/zoom.js").Box | null} view
   * @param {number} width how many of the screen's pixels it spans
   */
  look(view, width) {
    this.#look.change({ view, width });
  }

  close() {
    this.#closing.abort();
    this.#disconnect();
    this.#decoder?.close();
  }

  get #recordedAndLive() {
    return this.hello?.archive && this.hello.live;
  }

  get #momentOnShow() {
    return this.shown?.capturedMs || Date.now();
  }

  /** Whether the socket says which frame to show when. */
  get #followsSocket() {
    return this.inArchive || (this.adaptive && !this.#rewound);
  }

  get #jpegWidth() {
    const steps = Math.max(1, Math.round(this.#look.wanted.width / JPEG_WIDTH_STEP - 0.25));
    const width = steps * JPEG_WIDTH_STEP;
    return this.#smallJpegs && width < this.hello.format.width ? width : null;
  }

  #disconnect() {
    this.#connection.close();
    this.#jpegs.stop();
  }

  get #settings() {
    const { paused, rate, mode, speed } = this;
    return { pause: paused || !(this.adaptive || this.inArchive), rate, mode, speed };
  }

  #sendSettings() {
    this.#connection.send(this.#settings);
  }

  #resumeUrl() {
    const { target, hello } = this;
    const goesOn = this.#newest && !target && !this.paused && !this.inArchive;
    // A held frame is of use only under the view that it came with.
    this.#look.told = goesOn ? this.#newest.look : this.#look.wanted;
    const { view, width } = this.#look.told;
    const startsAtTarget = target && !target.step && (this.#followsSocket || !("index" in target));
    if (startsAtTarget) this.#seeks.startAnswered();
    else this.#seeks.cancel();
    const index = goesOn ? this.#newest.index + 1 : this.position;
    const start = target?.text ?? Math.max(0, Math.min(index, (hello?.frames ?? Infinity) - 1));
    const at = target?.at ?? this.#resumeMoment();
    const { pause, rate, mode, speed } = this.#settings;
    return streamUrl(this.name, "", {
      ...(at ? { at: toServer(at) } : { start }),
      held: goesOn ? this.#newest.id : null,
      pause: Number(pause),
      rate: rate || null,
      mode,
      speed: speed === 1 ? null : speed,
      view,
      width: width || null,
      ground: 1,
    });
  }

  #resumeMoment() {
    const { hello, shown, paused } = this;
    if (!hello?.archive || !shown?.capturedMs || (hello.live && !paused)) return null;
    return shown.capturedMs + (paused ? 0 : 1000 * shown.duration);
  }

  #setLink(state, detail = "") {
    if (state === "refused") this.#askForLess();
    if (state === this.link.state && detail === this.link.detail) return;
    if (state === "broken" && this.#newest) this.#newest.id = null;
    if (state !== "open" && state !== "silent") this.#jpegs.stop();
    this.link = { state, detail };
    this.#listener.change();
  }

  /** The server refuses a view outside the picture, and a place that the stream does not have. */
  #askForLess() {
    if (this.#look.told.view) {
      this.#look.wanted.view = this.#newest = null;
      return;
    }
    const { text, at } = this.target ?? {};
    const place = text ?? `frame ${this.position}`;
    this.#listener.refusal?.(at ? "This stream is not recorded." : `There is no “${place}” here.`);
    this.#seeks.target = text || at ? null : { index: 0 };
  }

  /** Decoding starts at once. All else waits its turn, so that it keeps step with the pictures. */
  #receive(message) {
    const { kind, index, id } = message;
    if (kind === "hello") this.#greet(message);
    if (kind === "frame") this.#newest = { index, id, look: lookOf(this.hello), message };
    const decodes = this.adaptive && ["frame", "refine", "ground"].includes(kind);
    const decoding = decodes ? this.#decoder[kind](message) : null;
    const done = this.#turn.then(async () =>
      this.#present(message, await (decoding ?? this.#jpegInPlaceOf(message))),
    );
    this.#turn = done.catch(() => {});
    return done;
  }

  /** A past frame that only the server decodes. One that is overtaken already is left out. */
  async #jpegInPlaceOf(message) {
    if (!this.inArchive || message !== this.#newest?.message) return {};
    const wanted = { at: toServer(message.capturedMs), width: this.#jpegWidth };
    const { bitmap, bytes } = await snapshot(this.name, wanted, this.#closing.signal);
    this.#listener.traffic?.(bytes);
    return { bitmap };
  }

  #greet(hello) {
    const identity = (of) => JSON.stringify([of?.profile, of?.format]);
    const fresh = identity(hello) !== identity(this.hello) || !this.#newest?.id;
    if (this.inArchive && hello.live) this.speed = 1; // it has caught up
    this.hello = hello;
    if (fresh) {
      this.#decoder?.close();
      this.#decoder = this.adaptive ? new Decoder(hello.format) : null;
    }
    this.#decoder?.hello(hello);
    this.#look.flush();
    this.#sendSettings();
    if (this.inArchive) this.#jpegs.stop();
    else if (!this.adaptive && !this.target?.text) this.#startJpegs();
    this.#pursueTarget();
    this.#listener.change();
  }

  #startJpegs() {
    const seeks = this.#seeks;
    if (this.hello.live && !this.#rewound) seeks.clear();
    else seeks.cancel();
    if (this.paused && !this.shown && !this.hello.live) seeks.target ??= { index: 0 };
    if (!this.target) this.#playJpegs();
  }

  #present(message, { bitmap, area, mask, standalone, error }) {
    if (error) throw new Error(error);
    if (this.#closing.signal.aborted) return bitmap?.close();
    const { kind, index, seconds, duration, capturedMs } = message;
    const whole = kind === "frame" && bitmap ? this.#costWhole(message, standalone) : null;
    this.#listener.traffic?.(message.bytes, whole);
    if (kind === "status") {
      this.source = message;
      this.#pursueTarget();
      this.#listener.change();
    } else if (kind === "sought") {
      this.#seeks.answer(message.epoch);
    } else if (!this.#followsSocket) {
      bitmap?.close();
      if (kind === "frame" && this.target?.text) {
        this.#seeks.cancel();
        this.seek({ index });
      }
    } else if (kind === "end" && !this.#seeks.unanswered) {
      this.#seeks.clear();
      this.#end(message.error);
    } else if (bitmap && kind === "frame") {
      this.#seeks.arrive();
      this.#show({ bitmap, area, index, seconds, duration, capturedMs, mask });
    } else if (bitmap) {
      this.#show({ ...this.shown, bitmap, area });
    }
  }

  #costWhole({ wholeBytes, duration }, standalone) {
    // A camera codes no background while nobody needs it. The last frame with one then stands in.
    const partial = this.hello.live && !standalone;
    this.#wholeBytes = partial ? Math.max(wholeBytes, this.#wholeBytes) : wholeBytes;
    return this.paused ? null : { bytes: this.#wholeBytes, seconds: duration };
  }

  #show(shown) {
    this.shown = shown;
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
    this.#jpegs.stop();
    this.#seeks.clear();
    [this.#rewound, this.ended] = [false, false];
    if (!this.#followsSocket || this.#sendSeek({ seek: 0 })) return;
    if (this.inArchive) this.hello = { ...this.hello, live: true }; // for the next connection
  }

  #pursueTarget() {
    if (!this.#seeks.due) return;
    const { index, text, at, step } = this.target;
    // A camera that has never given a picture has sent no Hello, but it may have a past.
    if (at) this.#sendSeek({ at: Math.round(1000 * at), step: step || undefined });
    else if (text || !this.hello) return;
    else if (this.#followsSocket) this.#sendSeek({ seek: index });
    else this.#seekBySnapshot();
  }

  #sendSeek(control) {
    return this.#seeks.start((epoch) => this.#connection.send({ ...control, epoch }));
  }

  async #seekBySnapshot() {
    const seeks = this.#seeks;
    const seek = seeks.startAnswered();
    try {
      const picture = await this.#jpegs.still(seek.target.index);
      if (!picture || seeks.current !== seek) return picture?.bitmap.close();
      seeks.arrive();
      this.#showJpeg(picture);
    } catch (error) {
      seeks.clear();
      this.#listener.refusal?.(error.message);
      this.#listener.change();
    }
    if (!seeks.current) this.#playJpegs();
  }

  /** Stops the MJPEG stream, and starts it afresh unless paused. */
  #playJpegs() {
    if (this.inArchive || (this.paused && this.shown)) this.#jpegs.stop();
    else this.#jpegs.play(this.hello.live ? null : this.position);
  }

  #showJpeg(picture) {
    this.#listener.traffic?.(picture.bytes);
    this.#show(picture);
  }
}
