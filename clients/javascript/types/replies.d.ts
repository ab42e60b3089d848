export function toMatch(reply: any, plainFloats: boolean): Match<any>;
export function toSpaceInfo(reply: any): SpaceInfo;
export function toStatus(text: string): Status | undefined;
export function toError(text: string): TsdError | undefined;
export type State = "ready" | "held" | "delayed";
/**
 * A tuple with what its space knows of it.
 */
export type Match<T = import("./values.js").Field[]> = {
    /**
     * Later tuples of a space have greater IDs.
     */
    id: number | bigint;
    tuple: T;
    /**
     * How many transactions took it and did not commit.
     */
    attempts: number;
    /**
     * This and the rest come only with a read that names a state.
     */
    state?: State | undefined;
    /**
     * Roughly how many milliseconds ago it was put.
     */
    age?: number | undefined;
    /**
     * The milliseconds until it expires.
     */
    ttl?: number | undefined;
    /**
     * The milliseconds until its delay ends.
     */
    due?: number | undefined;
};
export type SpaceInfo = {
    name: string;
    /**
     * How many are ready.
     */
    tuples: number;
    held: number;
    delayed: number;
    /**
     * The age of the oldest ready tuple, in milliseconds.
     */
    oldest: number;
    bytes: number;
    waiters: number;
    transactions: number;
};
/**
 * A node's account of its cluster.
 */
export type Status = {
    /**
     * Empty if the node is in none yet.
     */
    cluster: string;
    cluster_version: number;
    epoch: number;
    view: number;
    nodes: {
        id: string;
        addr: string;
        state: string;
        version: number;
    }[];
    history: {
        reason: string;
    }[];
};
import { TsdError } from "./errors.js";
