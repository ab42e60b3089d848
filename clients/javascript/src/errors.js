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
  constructor(code, message, options) {
    super(message, options);
    this.name = "TsdError";
    this.code = code;
  }
}

/** @type {(message: string) => TsdError} */
export const invalid = (message) => new TsdError("invalid", message);

/** @type {(error: unknown, ...codes: ErrorCode[]) => boolean} */
export const hasCode = (error, ...codes) => error instanceof TsdError && codes.includes(error.code);

/**
 * Reports whether an error comes of the cluster's condition, and so may pass.
 * @type {(error: unknown) => boolean}
 */
export const isPassing = (error) => hasCode(error, "unavailable", "unknown_outcome", "limit", "full");

/**
 * Describes whatever was thrown, which need not be an Error, nor even printable.
 * @type {(thrown: unknown) => string}
 */
export function describe(thrown) {
  try {
    return String(thrown instanceof Error ? thrown.message || thrown.name : thrown);
  } catch {
    return "a value that cannot be printed was thrown";
  }
}
