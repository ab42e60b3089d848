/**
 * Connects to the cluster that has a node at any of the addresses. Each is a host,
 * a host and a port, or a URL, and a string may hold several with commas between.
 * The client keeps to that cluster for life. It throws "invalid" if the addresses are of
 * two clusters, and "unsupported" if the servers must be upgraded first.
 * @param {string | readonly string[]} [addresses]
 * @param {ConnectOptions} [options]
 */
export function connect(addresses?: string | readonly string[], options?: ConnectOptions): Promise<Client>;
/** A connection to a cluster. It serves any number of calls at once, so a program needs one. */
export class Client {
    /** @param {Cluster} cluster */
    constructor(cluster: Cluster);
    /**
     * Returns a space. It sends nothing: a space exists as soon as it is used.
     * @param {string} [name]
     */
    space(name?: string): Space;
    /**
     * Lists, by name, the spaces in use that the token may read.
     * @param {{signal?: AbortSignal}} [options]
     */
    spaces(options?: {
        signal?: AbortSignal;
    }): Promise<import("./replies.js").SpaceInfo[]>;
    /**
     * Yields the cluster's members, and then each change of them, until the signal
     * aborts or the client closes. It asks twice a second, and so may skip changes that
     * undo each other.
     * @param {{signal?: AbortSignal}} [options]
     * @returns {AsyncGenerator<Membership, void>}
     */
    membership(options?: {
        signal?: AbortSignal;
    }): AsyncGenerator<Membership, void>;
    /**
     * Ends waits, watches and workers, aborts open transactions, unlocks, and
     * disconnects. Calls and jobs in progress first get two seconds to finish.
     */
    close(): Promise<void>;
    #private;
}
export type ConnectOptions = {
    /**
     * A token from the servers' --tokens-file.
     */
    token?: string | undefined;
    tls?: boolean | import("./endpoint.js").TLSOptions | undefined;
    /**
     * Let the token go without TLS to an address that is not loopback.
     */
    insecure?: boolean | undefined;
    /**
     * For how many milliseconds a call goes on while no node serves it: 30,000. Waiting for a match does not count.
     */
    patience?: number | undefined;
    /**
     * Whether to learn the other nodes' addresses, and use them when the given ones fail: true.
     */
    discover?: boolean | undefined;
    /**
     * Read 2.0 as the primitive 2, which is an int if it is put back, and not as a Float.
     */
    plainFloats?: boolean | undefined;
    /**
     * Limits only the connecting.
     */
    signal?: AbortSignal | undefined;
};
export type Member = {
    id: string;
    addr: string;
};
export type Membership = {
    view: number;
    reason: string;
    members: Member[];
    added: Member[];
    deleted: Member[];
};
import { Space } from "./space.js";
import { Cluster } from "./cluster.js";
