export class Call {
    /**
     * @param {import("./nodes.js").Nodes} nodes
     * @param {Request} request
     * @param {number} patience For how many milliseconds it goes on while no node serves it.
     */
    constructor(nodes: import("./nodes.js").Nodes, request: Request, patience: number);
    /**
     * Returns the reply, or undefined if the request's wait ran out with no effect.
     * If the signal aborts too late to stop a write, that returns its reply too.
     * @param {AbortSignal | undefined} signal
     * @param {AbortSignal | undefined} closed Ends even the search for an aborted write's outcome.
     * @returns {Promise<Reply | undefined>}
     */
    run(signal: AbortSignal | undefined, closed: AbortSignal | undefined): Promise<Reply | undefined>;
    #private;
}
import type { Reply } from "./endpoint.js";
import type { Request } from "./endpoint.js";
