// A stream's WebSocket. It acknowledges what arrives, and reconnects by itself.

import { request } from "./requests.js";
import { Parser } from "./wire.js";

// The server speaks every 2 s, but on a thin link one message may take much longer to arrive.
const SILENT_MS = 6000;
const DEAD_MS = 20_000;
const FIRST_RETRY_MS = 400;
const LONGEST_RETRY_MS = 4000;
const STEADY_MS = 5000;

export class Connection {
  #listener;
  /** @type {WebSocket | null} */
  #socket = null;
  #attempt = 0;
  #openedAt = 0;
  #retryMs = FIRST_RETRY_MS;
  #timer;

  /**
   * @param {object} listener
   * @param {() => URL} listener.url asked before each attempt
   * @param {(message: object) => Promise<void>} listener.message settles once it has been shown
   * @param {(state: string, detail?: string) => void} listener.state `open`, `silent`, `broken`
   *   or the `trouble` of a RequestError
   */
  constructor(listener) {
    this.#listener = listener;
  }

  open() {
    this.close();
    const url = this.#listener.url();
    const socket = new WebSocket(url.href.replace(/^http/, "ws"));
    const parser = new Parser();
    [this.#socket, this.#openedAt] = [socket, performance.now()];
    socket.binaryType = "arraybuffer";
    socket.onclose = () => this.#explainLoss(url);
    socket.onmessage = ({ data }) => {
      this.#watchForSilence();
      this.#listener.state("open");
      try {
        for (const message of parser.feed(new Uint8Array(data))) this.#deliver(message, socket);
      } catch (error) {
        this.fail("broken", error.message);
      }
    };
    this.#watchForSilence();
  }

  close() {
    clearTimeout(this.#timer);
    this.#attempt++;
    if (!this.#socket) return;
    this.#socket.onclose = this.#socket.onmessage = null;
    this.#socket.close();
    this.#socket = null;
  }

  /** Says whether the control could be sent. */
  send(control) {
    const ready = this.#socket?.readyState === WebSocket.OPEN;
    if (ready) this.#socket.send(JSON.stringify(control));
    return ready;
  }

  /** Drops the socket, reports why, and tries again after a wait that grows. */
  fail(state, detail) {
    this.close();
    if (performance.now() - this.#openedAt > STEADY_MS) this.#retryMs = FIRST_RETRY_MS;
    // Chance spreads out the viewers of a server that has just come back.
    this.#timer = setTimeout(() => this.open(), this.#retryMs * (0.75 + Math.random() / 2));
    this.#retryMs = Math.min(2 * this.#retryMs, LONGEST_RETRY_MS);
    this.#listener.state(state, detail);
  }

  #deliver(message, socket) {
    const acknowledges = message.kind !== "ground"; // what follows it at once speaks for both
    if (acknowledges) this.send({ received: message.end });
    this.#listener.message(message).then(
      () => acknowledges && socket === this.#socket && this.send({ shown: message.end }),
      (error) => socket === this.#socket && this.fail("broken", error.message),
    );
  }

  #watchForSilence() {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => {
      this.#timer = setTimeout(() => this.fail("lost"), DEAD_MS - SILENT_MS);
      this.#listener.state("silent");
    }, SILENT_MS);
  }

  /** A browser does not say why a WebSocket was refused, so ask again over plain HTTP. */
  async #explainLoss(url) {
    this.close();
    const attempt = this.#attempt;
    const trouble = await request(url, { method: "HEAD" }).then(
      () => "lost",
      (error) => error.trouble,
    );
    if (attempt === this.#attempt) this.fail(trouble);
  }
}
