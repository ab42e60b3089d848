// Timers and abort signals, in forms that leave nothing behind.

/** Node runs a longer timer at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * Each signal has one listener of ours, because Node warns at the eleventh, and a
 * program may pass one signal to thousands of calls.
 * @type {WeakMap<AbortSignal, Set<(reason: unknown) => void>>}
 */
const listeners = new WeakMap();

/**
 * Calls listener when the signal aborts, or now if it has. It returns what undoes that.
 * @type {(signal: AbortSignal | undefined, listener: (reason: unknown) => void) => () => void}
 */
export function onAbort(signal, listener) {
  if (signal?.aborted) listener(signal.reason);
  if (!signal || signal.aborted) return () => {};
  const set = listeners.get(signal) ?? new Set();
  if (!listeners.has(signal)) {
    listeners.set(signal, set);
    signal.addEventListener("abort", () => set.forEach((each) => each(signal.reason)), { once: true });
  }
  set.add(listener);
  return () => set.delete(listener);
}

/**
 * Calls action after a time of any length. It returns what cancels that.
 * @type {(milliseconds: number, action: () => void) => () => void}
 */
export function after(milliseconds, action) {
  if (milliseconds === Infinity) return () => {};
  /** @type {ReturnType<typeof setTimeout>} */
  let timer;
  /** @type {(left: number) => void} */
  const arm = (left) => {
    timer = left > LONGEST_TIMER ? setTimeout(arm, LONGEST_TIMER, left - LONGEST_TIMER) : setTimeout(action, Math.max(left, 0));
  };
  arm(milliseconds);
  return () => clearTimeout(timer);
}

/**
 * Resolves after the time, or as soon as one of the signals aborts.
 * @type {(milliseconds: number, ...signals: (AbortSignal | undefined)[]) => Promise<void>}
 */
export async function sleep(milliseconds, ...signals) {
  await settlesWithin(new Promise(() => {}), milliseconds, ...signals);
}

/**
 * Reports whether the promise settles before the time is up or a signal aborts.
 * @type {(promise: Promise<unknown>, milliseconds: number, ...signals: (AbortSignal | undefined)[]) => Promise<boolean>}
 */
export async function settlesWithin(promise, milliseconds, ...signals) {
  /** @type {(() => void)[]} */
  const undo = [];
  const settled = await new Promise((resolve) => {
    promise.then(() => resolve(true), () => resolve(true));
    undo.push(after(milliseconds, () => resolve(false)), ...signals.map((signal) => onAbort(signal, () => resolve(false))));
  });
  undo.forEach((each) => each());
  return settled;
}

/**
 * Returns a pause that doubles with each failure after the first. It varies by a
 * quarter either way, so that those who failed together do not retry together.
 * @type {(failures: number, first: number, longest: number) => number}
 */
export function backoff(failures, first, longest) {
  const middle = Math.min(first * 2 ** Math.min(failures - 1, 64), longest);
  const [low, high] = [Math.max(first, 0.75 * middle), Math.min(longest, 1.25 * middle)];
  return low + Math.random() * (high - low);
}

/** A controller that also aborts with any of its parents, until it is released. */
export class Scope extends AbortController {
  #undo;

  /** @param {(AbortSignal | undefined)[]} parents */
  constructor(...parents) {
    super();
    this.#undo = parents.map((parent) => onAbort(parent, (reason) => this.abort(reason)));
  }

  /**
   * @param {number} milliseconds
   * @param {unknown} reason
   */
  abortAfter(milliseconds, reason) {
    this.#undo.push(after(milliseconds, () => this.abort(reason)));
    return this;
  }

  release() {
    this.#undo.forEach((each) => each());
  }
}
