// Keeps a part of the page up to date, at a bounded cost to the cluster.

/** A refresh is followed by a pause this many times as long, up to LONGEST_PAUSE milliseconds. */
const [RESTRAINT, LONGEST_PAUSE] = [4, 20_000];

/** @type {(() => void)[]} */
const restarts = [];

/**
 * Calls refresh again and again while the page can be seen. It gets a function that says
 * whether its answer is still wanted, and whether this is the first call since a restart.
 * @type {(interval: number, refresh: (wanted: () => boolean, first: boolean) => Promise<unknown>) => void}
 */
export function poll(interval, refresh) {
  let [turn, timer] = [0, 0];
  /** @type {(first: boolean) => Promise<void>} */
  async function run(first) {
    const [mine, started] = [++turn, performance.now()];
    clearTimeout(timer);
    try {
      if (first || !document.hidden) await refresh(() => mine === turn, first);
    } finally {
      const pause = Math.max(interval, Math.min(RESTRAINT * (performance.now() - started), LONGEST_PAUSE));
      if (mine === turn) timer = setTimeout(run, pause, false);
    }
  }
  restarts.push(() => run(true));
}

/** Refreshes everything now, and drops the answers that are on their way. */
export function restartPolls() {
  for (const restart of restarts) restart();
}
