// What a viewer looks at, and telling the server of it. See "Views" in docs/wire-format.md.

const PAUSE_MS = 80; // each new view costs the link a picture

/**
 * @typedef {object} Look
 * @property {import("../ui/zoom.js").Box | null} view null for the whole picture
 * @property {number} width how many of the screen's pixels the view spans; 0 for full size
 */

/** @returns {Look} one that the server would answer with this Hello */
export function lookOf({ format, view = null, halvings = 0 }) {
  return { view, width: halvings && (view?.[2] ?? format.width) >> halvings };
}

export class LookSender {
  /** @type {Look} */
  wanted;
  /** @type {Look | null} what the server has, from the URL or since */
  told = null;
  #send;
  #timer = null;

  /** @param {(control: object) => boolean} send says whether it could */
  constructor(wanted, send) {
    [this.wanted, this.#send] = [wanted, send];
  }

  change(wanted) {
    this.wanted = wanted;
    this.#timer ??= setTimeout(() => {
      this.#timer = null;
      this.flush();
    }, PAUSE_MS);
  }

  flush() {
    const { wanted, told } = this;
    if (String(wanted.view) === String(told?.view) && wanted.width === told.width) return;
    if (this.#send({ view: wanted.view ?? [], width: wanted.width })) this.told = wanted;
  }
}
