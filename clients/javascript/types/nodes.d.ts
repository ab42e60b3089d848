export class Nodes {
    /**
     * @param {string | readonly string[]} addresses
     * @param {{token?: string, tls: boolean | import("./endpoint.js").TLSOptions, insecure?: boolean}} access
     */
    constructor(addresses: string | readonly string[], { token, tls, insecure }: {
        token?: string;
        tls: boolean | import("./endpoint.js").TLSOptions;
        insecure?: boolean;
    });
    /** The cluster's ID. It is set once, while connecting. */
    cluster: string;
    /** Why some member is not among the nodes, if one is not. */
    withheld: string;
    given: Endpoint[];
    current: Endpoint;
    get count(): number;
    /**
     * Names the cluster in every later request, so that a node of another does nothing.
     * @param {string} cluster
     */
    pin(cluster: string): void;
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
