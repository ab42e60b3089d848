export class Nodes {
    /**
     * @param {string | readonly string[]} addresses
     * @param {string | undefined} token
     * @param {boolean | import("./endpoint.js").TLSOptions} tls
     */
    constructor(addresses: string | readonly string[], token: string | undefined, tls: boolean | import("./endpoint.js").TLSOptions);
    current: Endpoint;
    get count(): number;
    /**
     * Moves on from a node that failed. Of many calls that fail together, only the
     * first moves, or they would skip the nodes that work.
     * @param {Endpoint} endpoint
     */
    leave(endpoint: Endpoint): void;
    /**
     * Sets the cluster's own addresses, which are tried after the given ones.
     * @param {string[]} addresses
     */
    learn(addresses: string[]): void;
    close(): void;
    #private;
}
import { Endpoint } from "./endpoint.js";
