// One node's address: the connections to it, and whether it still answers.

import http from "node:http";
import https from "node:https";
import { isIPv4, isIPv6 } from "node:net";
import { createSecureContext } from "node:tls";
import { urlToHttpOptions } from "node:url";

import { now } from "./clock.js";
import { describe, invalid } from "./errors.js";
import { onAbort } from "./signals.js";

/**
 * @typedef {object} TLSOptions
 * @property {string | Uint8Array} [ca] The authority to trust, in PEM, instead of the system's.
 * @property {string | Uint8Array} [cert] With key, the client's own certificate, for a proxy that asks for one.
 * @property {string | Uint8Array} [key]
 * @property {string} [servername] The name that certificates must have, if not the node's host.
 */
/**
 * @typedef {object} Request
 * @property {string} path
 * @property {string} [body] A request with a body is a POST.
 * @property {string} [key] Its Idempotency-Key.
 * @property {number} [wait] For how many milliseconds the node may wait for a match.
 * @property {boolean} [urgent] It never queues for a connection.
 * @property {boolean} [isStatus] The reply names its cluster.
 * @property {boolean} [stream] The reply is handed over as it comes.
 */
/** @typedef {{status: number, text: string, chunks?: AsyncIterable<string>}} Reply */

const DEFAULT_PORT = 7654;
/** Calls that do not wait share this many connections, so a burst cannot use up the process's files. */
const POOL_SIZE = 64;
/**
 * A node with calls in progress is probed after two silent ticks, and left after
 * six. Counting ticks, and not time, keeps a stall of this process from looking like
 * a stall of the node.
 */
const [TICK, PROBE_TICKS, HUNG_TICKS] = [500, 2, 6];
/** After so many milliseconds without a word from a node, this machine may have been suspended. */
const LONG_SILENCE = 60_000;

/** A request that got no reply. */
export class Broken extends Error {
  /**
   * @param {unknown} cause
   * @param {number | undefined} sentAt When it may have reached the node, if it may have.
   * @param {boolean} untrusted Whether the node's certificate was refused.
   */
  constructor(cause, sentAt, untrusted) {
    super(describe(cause instanceof AggregateError ? cause.errors[0] : cause), { cause });
    this.sentAt = sentAt;
    this.untrusted = untrusted;
  }
}

/**
 * Reads a host, a host and a port, or a URL.
 * @type {(address: string, secure: boolean) => URL}
 */
export function parseAddress(address, secure) {
  const host = isIPv6(address) ? `[${address}]` : address;
  const text = address.includes("://") ? address : `${secure ? "https" : "http"}://${host}${/:\d+$/.test(host) ? "" : `:${DEFAULT_PORT}`}`;
  if (!URL.canParse(text) || !/^https?:/i.test(text)) throw invalid(`${JSON.stringify(address)} is not an address; write one as 127.0.0.1:7654`);
  const url = new URL(text);
  if (secure && url.protocol === "http:") throw invalid(`${url.host} is given with http://, but the client is to use TLS`);
  return url;
}

/** @type {(url: URL) => boolean} */
export const isLoopback = ({ hostname }) => (isIPv4(hostname) ? hostname.startsWith("127.") : hostname === "[::1]" || hostname === "localhost");

export class Endpoint {
  /** When the node last said anything. */
  heardAt = -Infinity;
  /** When the latest long silence ended. */
  #resumedAt = -Infinity;

  #url;
  #target;
  #transport;
  #pooled;
  #unpooled;
  #headers;
  /** @type {Set<(cause: unknown) => void>} What breaks each of the requests in progress. */
  #open = new Set();
  #silentTicks = 0;
  /** @type {ReturnType<typeof setInterval> | undefined} */
  #ticker;

  /**
   * @param {URL} url
   * @param {Record<string, string>} headers Those of every request. Their owner may add more later.
   * @param {TLSOptions} tls
   */
  constructor(url, headers, { servername, ...credentials }) {
    const secure = url.protocol === "https:";
    const { hostname, port } = urlToHttpOptions(url);
    this.name = url.host;
    this.#url = url;
    this.#target = { hostname, port };
    this.#transport = secure ? https : http;
    this.#headers = headers;
    const secureContext = secure ? createSecureContext(/** @type {object} */ (credentials)) : undefined;
    const settings = { keepAlive: true, keepAliveMsecs: 10_000, secureContext, ...(servername && { servername }) };
    this.#pooled = new this.#transport.Agent({ ...settings, maxSockets: POOL_SIZE });
    this.#unpooled = new this.#transport.Agent(settings);
  }

  /**
   * Sends a request once. It rejects with a Broken, also when the signal aborts.
   * @param {Request} request
   * @param {number} silence How many milliseconds the reply may be overdue.
   * @param {AbortSignal} [signal]
   * @returns {Promise<Reply>}
   */
  exchange(request, silence, signal) {
    return new Promise((resolve, reject) => {
      const outgoing = this.#start(request);
      /** @type {number | undefined} */
      let sentAt;
      /** @type {(cause: unknown) => void} */
      const fail = (cause) => {
        const untrusted = sentAt === undefined && Boolean(Reflect.get(outgoing.socket ?? {}, "authorizationError"));
        reject(new Broken(cause, sentAt, untrusted));
        finish();
        outgoing.destroy();
      };
      let forget = () => {};
      const finish = () => {
        this.#open.delete(fail);
        forget();
      };
      this.#track(fail);
      outgoing.on("error", fail).on("close", finish);
      outgoing.setTimeout((request.wait ?? 0) + silence, () => fail("the reply did not come"));
      outgoing.on("socket", (socket) => {
        const mark = () => (sentAt = now());
        if (socket.connecting) socket.once(this.#transport === https ? "secureConnect" : "connect", mark);
        else mark();
      });
      outgoing.on("response", (response) => this.#receive(response.on("error", fail), request, resolve));
      outgoing.end(request.body);
      forget = onAbort(signal, fail);
    });
  }

  /**
   * Returns for how many milliseconds after the instant the node was heard with no long silence.
   * In such a silence a reply may have been sent, on a connection that has since been dropped.
   * @param {number} instant
   */
  heardFor(instant) {
    return this.#resumedAt - instant > LONG_SILENCE ? 0 : this.heardAt - instant;
  }

  close() {
    this.#breakAll("the client was closed");
    this.#pooled.destroy();
    this.#unpooled.destroy();
  }

  /** @param {Request} request */
  #start({ path, body, key, wait, urgent }) {
    const headers = { ...this.#headers };
    if (body !== undefined) headers["content-type"] = "application/json";
    if (key) headers["idempotency-key"] = key;
    // A URL would resolve the spaces named "." and "..", so the path is given apart.
    return this.#transport.request({
      ...this.#target,
      path: this.#url.pathname.replace(/\/$/, "") + path,
      method: body === undefined ? "GET" : "POST",
      headers,
      agent: wait || urgent ? this.#unpooled : this.#pooled,
    });
  }

  /**
   * @param {http.IncomingMessage} response
   * @param {Request} request
   * @param {(reply: Reply) => void} resolve
   */
  #receive(response, request, resolve) {
    const status = response.statusCode ?? 0;
    this.#hear();
    response.setEncoding("utf8");
    if (request.stream && status === 200) return resolve({ status, text: "", chunks: response });
    let text = "";
    response.on("data", (chunk) => {
      this.#hear();
      text += chunk;
    });
    response.on("end", () => resolve({ status, text }));
  }

  #hear() {
    const instant = now();
    if (instant - this.heardAt > LONG_SILENCE) this.#resumedAt = instant;
    this.heardAt = instant;
    this.#silentTicks = 0;
  }

  /** @param {(cause: unknown) => void} fail */
  #track(fail) {
    if (this.#open.size === 0) this.#silentTicks = 0;
    this.#open.add(fail);
    this.#ticker ??= setInterval(() => this.#tick(), TICK).unref();
  }

  #tick() {
    this.#silentTicks++;
    if (this.#open.size === 0) {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    } else if (this.#silentTicks === PROBE_TICKS) {
      // Only a reply matters: without one, the ticks run out.
      this.exchange({ path: "/healthz", urgent: true }, HUNG_TICKS * TICK).catch(() => {});
    } else if (this.#silentTicks >= HUNG_TICKS) {
      this.#breakAll("it does not answer");
    }
  }

  /** @param {string} reason */
  #breakAll(reason) {
    for (const fail of this.#open) fail(reason);
  }
}
