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
     * @returns {Promise<{matches: import("./replies.js").Match<any>[], tx?: string}>}
     */
    match(verb: "in" | "rd", template: unknown, { timeout, max, order, group, state, tx, lease, signal }: Search): Promise<{
        matches: import("./replies.js").Match<any>[];
        tx?: string;
    }>;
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
import type { Cluster } from "./cluster.js";
import type { CallOptions } from "./cluster.js";
