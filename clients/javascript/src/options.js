// Checks the options of calls. JavaScript would let a mistake in one pass in silence.

import { invalid } from "./errors.js";

/** The cluster takes no longer duration. */
const HUNDRED_YEARS = 100 * 365 * 24 * 3600 * 1000;

/**
 * Refuses any option but those named, with spaces between them.
 * @type {(options: unknown, names: string) => void}
 */
export function checkOptions(options, names) {
  const known = names.split(" ");
  if (typeof options !== "object" || options === null) throw invalid(`the options must be an object, with any of ${known.join(", ")}`);
  for (const [name, value] of Object.entries(options)) {
    if (!known.includes(name)) throw invalid(`there is no option ${JSON.stringify(name)}; this call takes ${known.join(", ")}`);
    if (name === "signal" && value !== undefined && !(value instanceof AbortSignal)) throw invalid("signal must be an AbortSignal");
  }
}

/**
 * Checks a length of time, which may be Infinity.
 * @type {(name: string, value: unknown, least?: number) => number}
 */
export function milliseconds(name, value, least = 0) {
  const n = value instanceof Number ? value.valueOf() : value;
  if (typeof n !== "number" || !(n >= least)) throw invalid(`${name} must be a number of milliseconds, ${least} or more`);
  return n;
}

/**
 * Writes a length of time for a request, and leaves out one that is zero or absent.
 * @type {(name: string, value: unknown) => string | undefined}
 */
export function duration(name, value = 0) {
  const n = milliseconds(name, value);
  if (n > HUNDRED_YEARS) throw invalid(`${name} must be at most 100 years`);
  return n === 0 ? undefined : `${Math.ceil(n)}ms`;
}

/** @type {(name: string, value: unknown, most: number) => number} */
export function count(name, value, most) {
  if (typeof value !== "number" || value !== Math.floor(value) || value < 1 || value > most) {
    throw invalid(`${name} must be a whole number from 1 to ${most}`);
  }
  return value;
}
