import { Cluster } from "./cluster.js";
import { invalid, isPassing } from "./errors.js";
import { Nodes } from "./nodes.js";
import { checkOptions, milliseconds } from "./options.js";
import { toSpaceInfo } from "./replies.js";
import { Scope, sleep } from "./signals.js";
import { Space } from "./space.js";

/**
 * @typedef {object} ConnectOptions
 * @property {string} [token] A token from the servers' --tokens-file.
 * @property {boolean | import("./endpoint.js").TLSOptions} [tls]
 * @property {boolean} [insecure] Let the token go without TLS to an address that is not loopback.
 * @property {number} [patience] For how many milliseconds a call goes on while no node serves it: 30,000. Waiting for a match does not count.
 * @property {boolean} [discover] Whether to learn the other nodes' addresses, and use them when the given ones fail: true.
 * @property {boolean} [plainFloats] Read 2.0 as the primitive 2, which is an int if it is put back, and not as a Float.
 * @property {AbortSignal} [signal] Limits only the connecting.
 */
/** @typedef {{id: string, addr: string}} Member */
/** @typedef {{view: number, reason: string, members: Member[], added: Member[], deleted: Member[]}} Membership */

const SPACES_PER_PAGE = 1000;
const MEMBERSHIP_INTERVAL = 500;

/**
 * Connects to the cluster that has a node at any of the addresses. Each is a host,
 * a host and a port, or a URL, and a string may hold several with commas between.
 * The client keeps to that cluster for life. It throws "invalid" if the addresses are of
 * two clusters, and "unsupported" if the servers must be upgraded first.
 * @param {string | readonly string[]} [addresses]
 * @param {ConnectOptions} [options]
 */
export async function connect(addresses = "127.0.0.1:7654", options = {}) {
  checkOptions(options, "token tls insecure patience discover plainFloats signal");
  const { token, tls = false, insecure, patience = 30_000, discover = true, plainFloats = false, signal } = options;
  if (typeof tls === "object") checkOptions(tls, "ca cert key servername");
  if (typeof tls === "string" || (typeof tls === "object" && typeof tls.ca === "string" && !tls.ca.includes("-----BEGIN"))) {
    throw invalid('tls takes the authority itself, and not the name of its file: write tls: { ca: readFileSync("ca.pem") }');
  }
  const settings = { patience: Math.min(milliseconds("patience", patience), 2 ** 30), discover, plainFloats };
  const cluster = new Cluster(new Nodes(addresses, { token: token?.trim(), tls, insecure }), settings);
  try {
    await cluster.open(signal);
  } catch (error) {
    await cluster.close();
    throw error;
  }
  return new Client(cluster);
}

/** A connection to a cluster. It serves any number of calls at once, so a program needs one. */
export class Client {
  #cluster;

  /** @param {Cluster} cluster */
  constructor(cluster) {
    this.#cluster = cluster;
  }

  /**
   * Returns a space. It sends nothing: a space exists as soon as it is used.
   * @param {string} [name]
   */
  space(name = "default") {
    return new Space(this.#cluster, name);
  }

  /**
   * Lists, by name, the spaces in use that the token may read.
   * @param {{signal?: AbortSignal}} [options]
   */
  async spaces(options = {}) {
    checkOptions(options, "signal");
    /** @type {import("./replies.js").SpaceInfo[]} */
    const spaces = [];
    for (;;) {
      const page = await this.#cluster.call(`/v1/spaces?max=${SPACES_PER_PAGE}&after=${encodeURIComponent(spaces.at(-1)?.name ?? "")}`, options);
      spaces.push(...page.spaces.map(toSpaceInfo));
      if (!page.more) return spaces;
    }
  }

  /**
   * Yields the cluster's members, and then each change of them, until the signal
   * aborts or the client closes. It asks twice a second, and so may skip changes that
   * undo each other.
   * @param {{signal?: AbortSignal}} [options]
   * @returns {AsyncGenerator<Membership, void>}
   */
  async *membership(options = {}) {
    checkOptions(options, "signal");
    const scope = new Scope(options.signal, this.#cluster.closing);
    /** @type {(these: Member[], those: Member[]) => Member[]} */
    const without = (these, those) => these.filter(({ id }) => !those.some((other) => other.id === id));
    let last = { epoch: 0, view: 0, members: /** @type {Member[]} */ ([]) };
    try {
      for (; !scope.signal.aborted; await sleep(MEMBERSHIP_INTERVAL, scope.signal)) {
        const now = await this.#cluster.status(scope.signal).catch((error) => {
          if (!isPassing(error) && !scope.signal.aborted) throw error;
        });
        // After a failover the answer may come from a node that is behind.
        if (!now || (now.epoch - last.epoch || now.view - last.view) <= 0) continue;
        const [added, deleted] = [without(now.members, last.members), without(last.members, now.members)];
        last = now;
        if (added.length + deleted.length > 0) yield { view: now.view, reason: now.reason, members: now.members, added, deleted };
      }
    } finally {
      scope.release();
    }
  }

  /**
   * Ends waits, watches and workers, aborts open transactions, unlocks, and
   * disconnects. Calls and jobs in progress first get two seconds to finish.
   */
  close() {
    return this.#cluster.close();
  }
}
