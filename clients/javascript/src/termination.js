// Lets workers give their jobs back before a signal ends the process.

import process from "node:process";

const SIGNALS = ["SIGTERM", "SIGINT", "SIGHUP"];

/** @type {Set<(fatal: boolean) => Promise<unknown>>} */
const stoppers = new Set();

/**
 * Calls stop when the process is told to end. If the program has no listener of its
 * own the signal is fatal, and ends the process as usual once every stop has resolved.
 * A second signal does not wait. It returns what undoes all this.
 * @type {(stop: (fatal: boolean) => Promise<unknown>) => () => void}
 */
export function onTermination(stop) {
  // Going first, it also counts the program's listeners that remove themselves.
  if (stoppers.size === 0) SIGNALS.forEach((signal) => process.prependListener(/** @type {"SIGTERM"} */ (signal), terminate));
  stoppers.add(stop);
  return () => {
    if (stoppers.delete(stop) && stoppers.size === 0) stopListening();
  };
}

function stopListening() {
  SIGNALS.forEach((signal) => process.off(signal, terminate));
}

/** @param {string} signal */
async function terminate(signal) {
  const fatal = process.listenerCount(signal) === 1;
  if (signal === "SIGHUP" && !fatal) return; // Programs that listen for it mostly reload.
  const stopping = [...stoppers].map((stop) => stop(fatal));
  stoppers.clear();
  stopListening();
  await Promise.allSettled(stopping);
  if (fatal) process.kill(process.pid, signal);
}
