#!/usr/bin/env node
// A worker that turns each ("job", id, text) into ("result", id, TEXT), exactly once.
//
//     node worker.mjs [URL ...]
//
// TSD_SPACE names the space ("jobs"), and TSD_TOKEN holds a token if the cluster
// needs one. For a private authority, set NODE_EXTRA_CA_CERTS to its certificate.

/** @type {{argv: string[], env: Record<string, string | undefined>, exit(status: number): never}} */
const process = Reflect.get(globalThis, "process"); // all else that it uses is a web standard

const LEASE = 9_000; // ms for which a job stays with a worker that has died
const WAIT = 20_000; // ms for which one request waits for a job
const PATIENCE = 90_000; // ms of retrying; the cluster remembers a key for longer
const MAX_ATTEMPTS = 3;

/** @typedef {number | {$int: string}} Int An int past 2^53 comes tagged, and goes back as it came. */
/** @typedef {{id: string, tuple: ["job", Int, string], attempts: number}} Match */

/** The cluster's final answer to a request. */
class Refusal extends Error {
  /** @param {{code: string, message: string}} error */
  constructor({ code, message }) {
    super(message);
    this.code = code;
  }
}

/** One space, reached through any of the nodes. */
class Space {
  node = 0;

  /**
   * @param {string[]} urls
   * @param {string} name
   * @param {string} [token]
   */
  constructor(urls, name, token) {
    this.urls = urls;
    this.path = `/v1/spaces/${encodeURIComponent(name)}`;
    /** @type {Record<string, string>} */
    this.headers = token ? { Authorization: `Bearer ${token}` } : {};
  }

  /**
   * Runs an operation. Every try has the same key, so it takes effect once.
   * @param {string} op
   * @param {object} [body]
   * @param {number} [wait] The milliseconds for which the operation may wait.
   * @returns {Promise<any>}
   */
  async call(op, body = {}, wait = 0) {
    const request = { method: "POST", headers: { ...this.headers, "Idempotency-Key": crypto.randomUUID() }, body: JSON.stringify(body) };
    const deadline = performance.now() + PATIENCE;
    for (let pause = 50; ; pause = Math.min(2 * pause, 1000)) {
      const url = `${this.urls[this.node % this.urls.length]}${this.path}/${op}?ints=tagged`;
      try {
        const response = await fetch(url, { ...request, signal: AbortSignal.timeout(wait + LEASE / 3) });
        /** @type {any} */
        const reply = await response.json();
        if (response.ok) return reply;
        throw [502, 503, 504].includes(response.status) ? new Error(reply.error.message) : new Refusal(reply.error);
      } catch (error) {
        if (error instanceof Refusal) throw error;
        if (performance.now() > deadline) throw new Refusal({ code: "unavailable", message: `no node answers: ${error}` });
      }
      this.node++;
      await new Promise((resolve) => setTimeout(resolve, (pause * (1 + Math.random())) / 2));
    }
  }
}

/**
 * Stands for the real job.
 * @param {string} text
 */
async function work(text) {
  if (!text) throw new Error("there is no text");
  return text.toUpperCase();
}

/**
 * Commits a job's result together with its take, or gives the job back.
 * @param {Space} space
 * @param {string} tx
 * @param {Match} match
 */
async function handle(space, tx, { tuple: [, job, text], attempts }) {
  // If a renewal is refused, the commit will hear of it too.
  const renewing = setInterval(() => space.call(`tx/${tx}/renew`).catch(() => {}), LEASE / 3);
  let outcome;
  try {
    outcome = ["result", job, await work(text)];
  } catch (error) {
    if (attempts + 1 < MAX_ATTEMPTS) return await space.call(`tx/${tx}/abort`);
    outcome = ["failed", job, error instanceof Error ? error.message : String(error)];
  } finally {
    clearInterval(renewing);
  }
  await space.call(`tx/${tx}/commit`, { tuples: [outcome] });
  console.log(`${outcome[0]} ${typeof job === "number" ? job : job.$int}`);
}

async function main() {
  const urls = process.argv.length > 2 ? process.argv.slice(2) : [7654, 7655, 7656].map((port) => `http://127.0.0.1:${port}`);
  const space = new Space(urls, process.env.TSD_SPACE ?? "jobs", process.env.TSD_TOKEN);
  for (;;) {
    // With a lease, the take opens a transaction: the job returns if this process dies.
    /** @type {{matches: Match[], tx: string}} */
    const taken = await space.call("in", { template: "(job, ?int, ?string)", timeout: `${WAIT}ms`, lease: `${LEASE}ms` }, WAIT);
    try {
      for (const match of taken.matches) await handle(space, taken.tx, match);
    } catch (error) {
      if (!(error instanceof Refusal && error.code === "tx_ended")) throw error;
      console.error("the lease ran out, and the job went back");
    }
  }
}

main().catch((error) => {
  console.error(`worker: ${error.message}`);
  process.exit(1);
});
