export function body(encoded: Record<string, string | undefined>, plain?: Record<string, unknown>): string;
/** @import { CallOptions, Cluster } from "./cluster.js" */
/**
 * @typedef {object} Search
 * @property {number} [timeout]
 * @property {number} [max]
 * @property {string} [order]
 * @property {string} [group]
 * @property {string} [state]
 * @property {string} [tx]
 * @property {number} [lease]
 * @property {AbortSignal} [signal]
 */
/**
 * @typedef {object} Found
 * @property {import("./replies.js").Match<any>[]} matches
 * @property {() => any[]} original Returns the first tuple as the cluster has it, with its floats, whatever has been done to its match.
 * @property {string} [tx] The transaction that the take opened.
 */
export const MAX_TUPLES: 10000;
export class Routes {
    /**
     * @param {Cluster} cluster
     * @param {string} space
     */
    constructor(cluster: Cluster, space: string);
    cluster: Cluster;
    path: string;
    /**
     * @param {string} route
     * @param {string} text
     * @param {CallOptions} [options]
     */
    read(route: string, text: string, options?: CallOptions): Promise<any>;
    /**
     * @param {string} route
     * @param {string} text
     * @param {CallOptions} [options]
     */
    write(route: string, text: string, options?: CallOptions): Promise<any>;
    /**
     * Takes or reads matches. When the timeout is up it looks once more.
     * @param {"in" | "rd"} verb
     * @param {unknown} template
     * @param {Search} search
     * @returns {Promise<Found>}
     */
    match(verb: "in" | "rd", template: unknown, { timeout, max, order, group, state, tx, lease, signal }: Search): Promise<Found>;
}
export type Search = {
    timeout?: number | undefined;
    max?: number | undefined;
    order?: string | undefined;
    group?: string | undefined;
    state?: string | undefined;
    tx?: string | undefined;
    lease?: number | undefined;
    signal?: AbortSignal | undefined;
};
export type Found = {
    matches: import("./replies.js").Match<any>[];
    /**
     * Returns the first tuple as the cluster has it, with its floats, whatever has been done to its match.
     */
    original: () => any[];
    /**
     * The transaction that the take opened.
     */
    tx?: string | undefined;
};
import type { Cluster } from "./cluster.js";
import type { CallOptions } from "./cluster.js";
