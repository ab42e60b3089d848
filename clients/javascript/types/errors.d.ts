export function describe(thrown: unknown): string;
/**
 * @typedef {"invalid" | "too_large" | "unauthenticated" | "denied" | "not_found" | "tx_ended" | "behind" | "limit" | "full"
 *   | "unsupported" | "unavailable" | "unknown_outcome" | "closed" | "lock_lost" | "timeout" | (string & {})} ErrorCode
 */
/** A call that failed. Unless the code is "unknown_outcome", it has changed nothing. */
export class TsdError extends Error {
    /**
     * @param {ErrorCode} code
     * @param {string} message
     * @param {{cause?: unknown}} [options]
     */
    constructor(code: ErrorCode, message: string, options?: {
        cause?: unknown;
    });
    code: ErrorCode;
}
/** @type {(message: string) => TsdError} */
export const invalid: (message: string) => TsdError;
/** @type {(error: unknown, ...codes: ErrorCode[]) => boolean} */
export const hasCode: (error: unknown, ...codes: ErrorCode[]) => boolean;
/**
 * Reports whether an error comes of the cluster's condition, and so may pass.
 * @type {(error: unknown) => boolean}
 */
export const isPassing: (error: unknown) => boolean;
export type ErrorCode = "invalid" | "too_large" | "unauthenticated" | "denied" | "not_found" | "tx_ended" | "behind" | "limit" | "full" | "unsupported" | "unavailable" | "unknown_outcome" | "closed" | "lock_lost" | "timeout" | (string & {});
