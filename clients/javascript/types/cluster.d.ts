export class Cluster {
    /**
     * @param {import("./nodes.js").Nodes} nodes
     * @param {{patience: number, discover: boolean, plainFloats: boolean}} settings
     */
    constructor(nodes: import("./nodes.js").Nodes, settings: {
        patience: number;
        discover: boolean;
        plainFloats: boolean;
    });
    /** @type {AbortSignal} Aborts when the client begins to close. */
    closing: AbortSignal;
    /**
     * Chooses the cluster. It must come before any call.
     * @param {AbortSignal} [signal]
     */
    open(signal?: AbortSignal): Promise<void>;
    /**
     * Makes a call, and returns its reply, or undefined if its wait ran out unanswered.
     * @param {string} path
     * @param {CallOptions} [options]
     * @returns {Promise<any>}
     */
    call(path: string, { body, write, wait, upkeep, isStatus, signal }?: CallOptions): Promise<any>;
    /**
     * Opens a stream of events, which lasts until the signal aborts.
     * @param {string} path
     * @param {AbortSignal} signal
     */
    stream(path: string, signal: AbortSignal): Promise<{
        chunks: AsyncIterable<string>;
        leave: () => void;
    }>;
    /** @param {string} text */
    parse(text: string): any;
    /** @param {unknown} reply A match in a reply that parse has read. */
    toMatch(reply: unknown): import("./replies.js").Match<any>;
    /**
     * Returns a node's account of the cluster, and learns the other nodes from it.
     * @param {AbortSignal} [signal]
     * @returns {Promise<{epoch: number, view: number, members: {id: string, addr: string}[], reason: string}>}
     */
    status(signal?: AbortSignal): Promise<{
        epoch: number;
        view: number;
        members: {
            id: string;
            addr: string;
        }[];
        reason: string;
    }>;
    /**
     * Has a closing client wait a while for the promise, and returns it.
     * @template T
     * @param {Promise<T>} promise
     */
    awaitAtClose<T>(promise: Promise<T>): Promise<T>;
    /**
     * Has a closing client let go of something. It returns what undoes that.
     * @param {() => Promise<unknown>} release
     * @returns {() => void}
     */
    releaseAtClose(release: () => Promise<unknown>): () => void;
    close(): Promise<void>;
    #private;
}
export type CallOptions = {
    body?: string | undefined;
    /**
     * It must take effect once.
     */
    write?: boolean | undefined;
    /**
     * For how many milliseconds it may wait for a match.
     */
    wait?: number | undefined;
    /**
     * It renews or lets go of something, so it jumps the queue, and runs while the client closes.
     */
    upkeep?: boolean | undefined;
    /**
     * The reply names its cluster.
     */
    isStatus?: boolean | undefined;
    signal?: AbortSignal | undefined;
};
