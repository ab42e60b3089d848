import { hasCode } from "./errors.js";
import { toError } from "./replies.js";
import { Scope, backoff, onAbort, sleep } from "./signals.js";
import { encodeTemplate } from "./values.js";

/**
 * A committed change to a tuple. A cancelled tuple is an "in".
 * @template [T=import("./values.js").Field[]]
 * @typedef {import("./replies.js").Match<T> & {kind: "out" | "in" | "expire", position: string}} WatchEvent
 */
/** @typedef {{id?: string, event?: string, data?: string}} Frame A server-sent event. */

/**
 * The events of a space in order, with no gap or repeat, also across failures. Read it
 * with for await. Leaving the loop closes it.
 * @template [T=import("./values.js").Field[]]
 */
export class Watcher {
  #routes;
  #template;
  #position;
  #life;
  /** @type {{frames: AsyncGenerator<Frame, void>, leave: () => void, hangUp: () => void} | undefined} */
  #stream;
  /** @type {Promise<unknown>} */
  #turn = Promise.resolve();

  /**
   * @param {import("./routes.js").Routes} routes
   * @param {import("./matchers.js").Template} template
   * @param {string} from
   * @param {AbortSignal | undefined} signal
   */
  constructor(routes, template, from, signal) {
    this.#routes = routes;
    this.#template = typeof template === "string" ? template : encodeTemplate(template);
    this.#position = from === "now" ? "" : from;
    this.#life = new Scope(signal, routes.cluster.closing);
    onAbort(this.#life.signal, () => this.#life.release());
  }

  /**
   * Returns a watcher once it has a position, and so will see every later change.
   * @template T
   * @param {ConstructorParameters<typeof Watcher>} parameters
   * @returns {Promise<Watcher<T>>}
   */
  static async open(...parameters) {
    /** @type {Watcher<T>} */
    const watcher = new Watcher(...parameters);
    try {
      await watcher.#connect();
      // The first frame of a watch from now is its position, and never an event.
      if (!watcher.#position) watcher.#position = (await watcher.#frame()).id ?? "";
    } catch (error) {
      watcher.close();
      throw error;
    }
    return watcher;
  }

  /** The place from which a new watcher, in any client, would go on where this one is. */
  get position() {
    return this.#position;
  }

  /**
   * Waits for the next event. It is done once the watcher is closed, its signal has
   * aborted, or the client is closed. After an error other than "behind" it can be
   * called again, and misses nothing.
   * @returns {Promise<IteratorResult<WatchEvent<T>, undefined>>}
   */
  next() {
    const result = this.#turn.then(() => this.#next());
    this.#turn = result.catch(() => {});
    return result;
  }

  /** @returns {Promise<IteratorReturnResult<undefined>>} */
  async return() {
    this.close();
    return { done: true, value: undefined };
  }

  close() {
    this.#life.abort();
  }

  [Symbol.asyncIterator]() {
    return this;
  }

  /** @returns {Promise<IteratorResult<WatchEvent<T>, undefined>>} */
  async #next() {
    try {
      for (;;) {
        const { id: position = this.#position, event: kind, data = "" } = await this.#frame();
        this.#position = position;
        if (kind === "out" || kind === "in" || kind === "expire") {
          const { cluster } = this.#routes;
          return { done: false, value: { kind, ...cluster.toMatch(cluster.parse(data)), position } };
        }
      }
    } catch (error) {
      if (this.#life.signal.aborted) return this.return();
      throw error;
    }
  }

  /** Returns the next frame, from a new stream if need be. */
  async #frame() {
    for (let failures = 1; ; failures++) {
      this.#life.signal.throwIfAborted();
      const stream = this.#stream ?? (await this.#connect());
      const { value: frame } = await stream.frames.next().catch(() => ({ value: undefined }));
      if (frame && frame.event !== "error") return frame;

      stream.hangUp();
      this.#stream = undefined;
      const error = frame && toError(frame.data ?? "");
      if (error && !hasCode(error, "unavailable")) throw error;
      // A stream that merely broke says nothing against its node, unless the next one does too.
      if (error || failures > 1) stream.leave();
      await sleep(backoff(failures, 10, 1000), this.#life.signal);
    }
  }

  async #connect() {
    const query = new URLSearchParams({ template: this.#template, after: this.#position });
    const scope = new Scope(this.#life.signal);
    const hangUp = () => {
      scope.abort();
      scope.release();
    };
    try {
      const { chunks, leave } = await this.#routes.cluster.stream(`${this.#routes.path}/watch?${query}`, scope.signal);
      this.#stream = { frames: readFrames(chunks), leave, hangUp };
      return this.#stream;
    } catch (error) {
      hangUp();
      throw error;
    }
  }
}

/**
 * Yields the whole frames of a stream. Its last may be cut short, and is dropped.
 * @param {AsyncIterable<string>} chunks
 * @returns {AsyncGenerator<Frame, void>}
 */
async function* readFrames(chunks) {
  let line = "";
  /** @type {Record<string, string>} */
  let frame = {};
  for await (const chunk of chunks) {
    const pieces = chunk.split("\n");
    const unfinished = pieces.pop();
    for (const piece of pieces) {
      const [name, value] = (line + piece).split(/: ?(.*)/s, 2);
      line = "";
      if (value !== undefined) {
        frame[name] = value;
      } else if (frame.event) {
        yield frame;
        frame = {};
      }
    }
    line += unfinished;
  }
}
