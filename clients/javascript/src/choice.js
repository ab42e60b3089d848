// Chooses the cluster that a client serves, from GET /v1/status.

import { Call } from "./call.js";
import { TsdError, invalid } from "./errors.js";
import { toStatus } from "./replies.js";
import { Scope, sleep } from "./signals.js";

/** @import { Nodes } from "./nodes.js" */
/** @import { Status } from "./replies.js" */

export const STATUS = "/v1/status";

const LEAST_VERSION = 3;
const UPGRADE_POLL = 100;
/** For how many milliseconds connecting waits for an address that the cluster does not list. */
const STRANGER_TIMEOUT = 2000;

/**
 * Ties the nodes, for life, to the cluster of the first that answers, and returns its status.
 * @type {(nodes: Nodes, patience: number, signal: AbortSignal | undefined) => Promise<Status>}
 */
export async function chooseCluster(nodes, patience, signal) {
  const status = await awaitVersion(nodes, patience, signal);
  await checkStrangers(nodes, status, signal);
  signal?.throwIfAborted();
  nodes.pin(status.cluster);
  return status;
}

/**
 * Returns the status of a cluster that is new enough.
 * @type {(nodes: Nodes, patience: number, signal: AbortSignal | undefined) => Promise<Status>}
 */
async function awaitVersion(nodes, patience, signal) {
  const deadline = performance.now() + patience;
  for (; ; await sleep(UPGRADE_POLL, signal)) {
    const reply = await new Call(nodes, { path: STATUS, isStatus: true }, patience).run(signal, signal);
    const status = toStatus(reply?.text ?? "");
    if (!status) throw invalid(`${nodes.current.name} is not a tsd node`);
    if (status.cluster_version >= LEAST_VERSION) return status;
    // A cluster that has just restarted on new binaries is about to raise its version.
    const upgrading = status.nodes.some((node) => node.version >= LEAST_VERSION);
    if (!upgrading || performance.now() >= deadline) {
      throw new TsdError("unsupported", `the cluster at ${nodes.current.name} is older than version ${LEAST_VERSION}, which this client needs; upgrade the servers first`);
    }
  }
}

/**
 * Throws if an address that the user gave, and the status lacks, is in another cluster.
 * @type {(nodes: Nodes, status: Status, signal: AbortSignal | undefined) => Promise<void>}
 */
async function checkStrangers(nodes, status, signal) {
  const first = nodes.current.name;
  const listed = [first, ...status.nodes.map((node) => node.addr)];
  const scope = new Scope(signal).abortAfter(STRANGER_TIMEOUT, undefined);
  /** @param {import("./endpoint.js").Endpoint} endpoint */
  const check = async (endpoint) => {
    const reply = await endpoint.exchange({ path: STATUS }, STRANGER_TIMEOUT, scope.signal).catch(() => undefined);
    const other = reply && toStatus(reply.text)?.cluster;
    if (other && other !== status.cluster) {
      throw invalid(`${first} is in the cluster ${status.cluster}, but ${endpoint.name} is in the cluster ${other}; give the addresses of only one cluster`);
    }
  };
  try {
    await Promise.all(nodes.given.filter((endpoint) => !listed.includes(endpoint.name)).map(check));
  } finally {
    scope.release();
  }
}
