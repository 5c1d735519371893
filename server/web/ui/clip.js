// In and out marks, and downloading the frames from one to the other.

import { request } from "../stream/requests.js";
import { streamUrl } from "../stream/urls.js";
import { byId, element, setText } from "./dom.js";
import { counted, formatSeconds } from "./text.js";

const BLOB_LIFE_MS = 60_000;

export class Clip {
  #name;
  #timeline;
  #in = null;
  #out = null;
  #progress = "";
  #busy = false;

  /** @param {import("./timeline.js").Timeline} timeline */
  constructor(name, timeline) {
    [this.#name, this.#timeline] = [name, timeline];
  }

  get marked() {
    return this.#in !== null || this.#out !== null;
  }

  /** Frames start..end-1. A mark that is not set means that end of the stream. */
  get range() {
    const { first, end } = this.#timeline;
    return {
      start: Math.max(this.#in ?? first, first),
      end: this.#out === null ? end : this.#out + 1,
    };
  }

  markIn(index) {
    [this.#in, this.#progress] = [index, ""];
    if (this.#out < index) this.#out = null;
  }

  markOut(index) {
    [this.#out, this.#progress] = [index, ""];
    if (this.#in > index) this.#in = null;
  }

  clear() {
    [this.#in, this.#out, this.#progress] = [null, null, ""];
  }

  /** Fetched rather than linked to, so that a refusal can be shown with its reason. */
  async download(suffix) {
    const { start, end } = this.range;
    if (this.#busy || end <= start) return;
    [this.#busy, this.#progress] = [true, `Preparing the ${suffix.toUpperCase()}…`];
    this.render();
    try {
      const url = streamUrl(this.#name, `/clip.${suffix}`, { start, end });
      const response = await request(url, { signal: null });
      const href = URL.createObjectURL(await response.blob());
      const first = response.headers.get("X-Frame"); // a camera's clip may have to start earlier
      element("a", { href, download: `${this.#name}-${first}-${end}.${suffix}` }).click();
      setTimeout(() => URL.revokeObjectURL(href), BLOB_LIFE_MS);
      this.#progress = "";
    } catch (error) {
      this.#progress = `No clip: ${error.message}`;
    }
    this.#busy = false;
    this.render();
  }

  render() {
    const { start, end } = this.range;
    const length = `${counted(end - start, "frame")} · ${formatSeconds((end - start) / this.#timeline.framesPerSecond, true)}`;
    const lapsed = this.#timeline.end ? "The marked frames are no longer kept." : "";
    setText(byId("in"), String(this.#in ?? "start"));
    setText(byId("out"), String(this.#out ?? "end"));
    setText(byId("clip-length"), end > start ? length : "");
    setText(byId("clip-status"), this.#progress || (end > start ? "" : lapsed));
    byId("clear").disabled = !this.marked;
    // Unlike `disabled`, this leaves the keyboard's focus where it is.
    for (const id of ["mj2", "mp4"])
      byId(id).setAttribute("aria-disabled", this.#busy || end <= start);
  }
}
