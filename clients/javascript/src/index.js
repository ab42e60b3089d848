// The client for tsd. It owns the mapping from JavaScript's calls and values to
// HTTP requests, and knows nothing of how servers store or replicate tuples.

export { Client, connect } from "./client.js";
export { TsdError } from "./errors.js";
export { GiveUp, Job } from "./job.js";
export { Lock } from "./lock.js";
export { any, bool, bytes, float, int, int64, list, map, mapWith, number, oneOf, prefix, range, regex, rest, string } from "./matchers.js";
export { Space } from "./space.js";
export { Transaction } from "./transaction.js";
export { Float } from "./values.js";
export { Watcher } from "./watcher.js";

/** @typedef {import("./client.js").ConnectOptions} ConnectOptions */
/** @typedef {import("./client.js").Membership} Membership */
/** @typedef {import("./matchers.js").Template} Template */
/** @typedef {import("./replies.js").SpaceInfo} SpaceInfo */
/** @typedef {import("./values.js").Field} Field */
/** @typedef {import("./values.js").Tuple} Tuple */
/** @typedef {import("./worker.js").WorkEvent} WorkEvent */
/** @typedef {import("./worker.js").WorkOptions} WorkOptions */
/**
 * @template [T=Field[]]
 * @typedef {import("./replies.js").Match<T>} Match
 */
/**
 * @template [T=Field[]]
 * @typedef {import("./watcher.js").WatchEvent<T>} WatchEvent
 */
