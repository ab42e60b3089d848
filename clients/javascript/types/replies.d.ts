export function toMatch(reply: any, plainFloats: boolean): Match<any>;
export function toSpaceInfo(reply: any): SpaceInfo;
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
import { TsdError } from "./errors.js";
