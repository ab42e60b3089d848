// The addresses that a client knows, and the one that it is using.

import { Endpoint, isLoopback, parseAddress } from "./endpoint.js";
import { invalid } from "./errors.js";

/** @type {(url: URL) => string} */
const inTheClear = (url) => `the token would go to ${url.host} in the clear; use TLS (the option tls, or an https:// address), or allow it with insecure: true`;

export class Nodes {
  /** The cluster's ID. It is set once, while connecting. */
  cluster = "";
  /** Why some member is not among the nodes, if one is not. */
  withheld = "";

  /** @type {Endpoint[]} */
  #all;
  /** @type {Endpoint[]} Those that have left the cluster, and may still have calls. */
  #former = [];
  #secure;
  #loopbackOnly;
  /** @type {Record<string, string>} */
  #headers;
  #open;

  /**
   * @param {string | readonly string[]} addresses
   * @param {{token?: string, tls: boolean | import("./endpoint.js").TLSOptions, insecure?: boolean}} access
   */
  constructor(addresses, { token, tls, insecure }) {
    const texts = [addresses].flat().flatMap((each) => String(each).split(","));
    const urls = texts.map((text) => text.trim()).filter(Boolean).map((text) => parseAddress(text, Boolean(tls)));
    if (urls.length === 0) throw invalid("give the address of at least one node");
    if (token && !/^[!-~]+$/.test(token)) throw invalid("the token has a character that no token has");
    this.#secure = urls.some((url) => url.protocol === "https:");
    this.#loopbackOnly = Boolean(token) && insecure !== true;
    const exposed = urls.find((url) => this.#exposesToken(url));
    if (exposed) throw invalid(inTheClear(exposed));
    this.#headers = token ? { authorization: `Bearer ${token}` } : {};
    this.#open = (/** @type {URL} */ url) => new Endpoint(url, this.#headers, typeof tls === "object" ? tls : {});
    this.given = urls.map(this.#open);
    this.#all = this.given;
    this.current = this.given[0];
  }

  get count() {
    return this.#all.length;
  }

  /**
   * Names the cluster in every later request, so that a node of another does nothing.
   * @param {string} cluster
   */
  pin(cluster) {
    this.cluster = cluster;
    this.#headers["tsd-cluster"] = cluster;
  }

  /**
   * Moves on from a node that failed. Of many calls that fail together, only the
   * first moves, or they would skip the nodes that work.
   * @param {Endpoint} endpoint
   */
  leave(endpoint) {
    if (this.current === endpoint) this.current = this.#all[(this.#all.indexOf(endpoint) + 1) % this.count];
  }

  /**
   * Sets the cluster's own addresses, which are tried after the given ones.
   * @param {string[]} addresses
   */
  learn(addresses) {
    const known = [...this.#all, ...this.#former];
    const urls = addresses.map((address) => parseAddress(address, this.#secure));
    const exposed = urls.find((url) => this.#exposesToken(url));
    this.withheld = exposed ? `a member was not tried: ${inTheClear(exposed)}` : "";
    const members = urls.filter((url) => !this.#exposesToken(url));
    const endpoints = members.map((url) => known.find((endpoint) => endpoint.name === url.host) ?? this.#open(url));
    this.#all = [...new Set([...this.given, ...endpoints])];
    this.#former = known.filter((endpoint) => !this.#all.includes(endpoint));
  }

  close() {
    for (const endpoint of [...this.#all, ...this.#former]) endpoint.close();
  }

  /** @param {URL} url */
  #exposesToken(url) {
    return this.#loopbackOnly && url.protocol !== "https:" && !isLoopback(url);
  }
}
