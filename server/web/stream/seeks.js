// Where the user wants to go, and the one seek that is under way to take them there.
//
// A seek is sent with a new epoch. Pictures from before it keep coming until the server answers
// with that epoch, and the next picture is then its own. Meanwhile only the latest target is
// remembered, so scrubbing stays cheap.

/**
 * @typedef {object} Target one of `index`, `text` and `at`
 * @property {number} [index] a frame
 * @property {string} [text] a place in a file, like 12.5s, for the server to read
 * @property {number} [at] a moment of a recorded camera, in milliseconds since 1970
 * @property {number} [step] so many frames on from that moment
 */

export class Seeks {
  /** @type {Target | null} until it is on show */
  target;
  /** @type {{target: Target | null, epoch?: number, answered: boolean} | null} null goes live */
  current = null;
  #epoch = 0;

  constructor(target) {
    this.target = target;
  }

  /** Whether a seek to the target may start. One that goes live need not be waited for. */
  get due() {
    return Boolean(this.target && !this.current?.target);
  }

  /** Whether what arrives now is from before the seek. */
  get unanswered() {
    return this.current?.answered === false;
  }

  /** @param {(epoch: number) => boolean} send says whether it could */
  start(send) {
    const epoch = ++this.#epoch;
    const sent = send(epoch);
    if (sent) this.current = { target: this.target, epoch, answered: false };
    return sent;
  }

  /** For a seek that has a request of its own, which nothing older can answer. */
  startAnswered() {
    return (this.current = { target: this.target, answered: true });
  }

  answer(epoch) {
    if (this.current && epoch === this.current.epoch) this.current.answered = true;
  }

  /** A new frame is on show. */
  arrive() {
    if (!this.current?.answered) return;
    if (this.target === this.current.target) this.target = null;
    this.current = null;
  }

  /** The target stays, for another seek. */
  cancel() {
    this.current = null;
  }

  clear() {
    this.target = this.current = null;
  }
}
