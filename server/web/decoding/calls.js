// Calling a worker as a function. It answers each call in turn, with a result or `{error}`.

/** The large parts of a message, which move between threads without a copy. */
const movable = ({ patches = [], bitmap }) =>
  bitmap ? [bitmap] : patches.map(({ samples }) => samples.buffer);

/** The page's end. */
export class Callee {
  broken = false;
  #waiting = [];
  #worker;

  /** @param {Worker} worker */
  constructor(worker) {
    this.#worker = worker;
    worker.onmessage = ({ data }) => this.#waiting.shift()?.(data);
    worker.onerror = (event) => {
      event.preventDefault();
      worker.terminate();
      this.broken = true;
      for (const resolve of this.#waiting.splice(0)) resolve(this.call());
    };
  }

  get backlog() {
    return this.#waiting.length;
  }

  async call(request) {
    if (this.broken) return { error: "the decoder did not load" };
    this.#worker.postMessage(request, movable(request));
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}

/** The worker's end. Gives a handler for its messages. */
export function answering(answer) {
  let turn = Promise.resolve();
  return ({ data }) => {
    turn = turn
      .then(() => answer(data))
      .catch((error) => ({ error: error.message }))
      .then((result) => postMessage(result, movable(result)));
  };
}
