// In and out marks, and downloading the frames from one to the other.

import { request } from "../stream/requests.js";
import { streamUrl } from "../stream/urls.js";
import { byId, download, setText } from "./dom.js";
import { counted, formatLength, formatSeconds } from "./text.js";

export class Clip {
  #history;
  /** The marked frames, each as the span that it lasts. */
  #in = null;
  #out = null;
  #progress = "";
  #busy = false;

  /** @param {import("../history/history.js").History} history */
  constructor(history) {
    this.#history = history;
  }

  get marked() {
    return this.#in !== null || this.#out !== null;
  }

  /** A mark that is not set means that end of the stream or, by the clock, the playhead. */
  get range() {
    const { byClock, start, end, position } = this.#history;
    return {
      start: this.#in?.start ?? (byClock ? position : start),
      end: this.#out?.end ?? (byClock ? position : end),
    };
  }

  markIn() {
    [this.#in, this.#progress] = [this.#frameOnShow(), ""];
    if (this.#out?.start < this.#in.start) this.#out = null;
  }

  markOut() {
    [this.#out, this.#progress] = [this.#frameOnShow(), ""];
    if (this.#in?.start > this.#out.start) this.#in = null;
  }

  /** Marks an event, unless that would undo marks of the user's own. */
  suggest({ start, end }) {
    if (this.marked && !(this.#in?.suggested && this.#out?.suggested)) return;
    const last = Math.max(start, end - this.#history.frameLength);
    this.#in = { start, suggested: true };
    [this.#out, this.#progress] = [{ start: last, end, suggested: true }, ""];
  }

  clear() {
    [this.#in, this.#out, this.#progress] = [null, null, ""];
  }

  /** Asks first, so that a refusal can be shown with its reason, and so can what the clip lacks. */
  async download(suffix) {
    const { range } = this;
    if (this.#busy || range.end <= range.start) return;
    [this.#busy, this.#progress] = [true, `Preparing the ${suffix.toUpperCase()}…`];
    this.render();
    const url = streamUrl(this.#history.feed.name, `/clip.${suffix}`, this.#history.clipOf(range));
    try {
      // A refusal of HEAD has no reason in it.
      const response = await request(url, { method: "HEAD", signal: null }).catch(() =>
        request(url, { signal: null }),
      );
      await response.body?.cancel();
      download(url);
      this.#progress = shortfall(response.headers.get("X-Missing"));
    } catch (error) {
      this.#progress = `No clip: ${error.message}`;
    }
    this.#busy = false;
    this.render();
  }

  render() {
    const [history, { start, end }] = [this.#history, this.range];
    const { byClock } = history;
    const length = formatSeconds(history.secondsOf(end - start), true);
    const name = (mark, unset) => {
      if (!mark) return byClock ? "–" : unset;
      return byClock ? history.label(mark.start) : String(mark.start);
    };
    setText(byId("in"), name(this.#in, "start"));
    setText(byId("out"), name(this.#out, "end"));
    const frames = byClock ? "" : `${counted(end - start, "frame")} · `;
    setText(byId("clip-length"), end > start ? frames + length : "");
    setText(byId("clip-status"), this.#progress || this.#lapse());
    byId("clear").disabled = !this.marked;
    // Unlike `disabled`, this leaves the keyboard's focus where it is.
    for (const id of ["mj2", "mp4"]) byId(id).ariaDisabled = this.#busy || end <= start;
  }

  #frameOnShow() {
    const { byClock, feed, position, frameLength } = this.#history;
    const start = byClock ? (!feed.target && feed.shown?.capturedMs) || position : feed.position;
    return { start, end: start + frameLength };
  }

  #lapse() {
    const [oldest, { start, end }] = [this.#history.start, this.range];
    if (!this.marked || start >= oldest) return "";
    return `${end > oldest ? "The first" : "The"} marked frames are no longer kept.`;
  }
}

function shortfall(missing) {
  if (missing === null) return "";
  const amount = Number(missing) ? formatLength(Number(missing)) : "some";
  return `The clip lacks ${amount} of the range, which the server does not have.`;
}
