// The addresses that a client knows, and the one that it is using.

import { Endpoint, parseAddress } from "./endpoint.js";
import { invalid } from "./errors.js";

export class Nodes {
  #given;
  /** @type {Endpoint[]} */
  #all;
  /** @type {Endpoint[]} Those that have left the cluster, and may still have calls. */
  #former = [];
  #secure;
  #open;

  /**
   * @param {string | readonly string[]} addresses
   * @param {string | undefined} token
   * @param {boolean | import("./endpoint.js").TLSOptions} tls
   */
  constructor(addresses, token, tls) {
    const texts = [addresses].flat().flatMap((each) => String(each).split(","));
    const urls = texts.map((text) => text.trim()).filter(Boolean).map((text) => parseAddress(text, Boolean(tls)));
    if (urls.length === 0) throw invalid("give the address of at least one node");
    if (token && !/^[!-~]+$/.test(token)) throw invalid("the token has a character that no token has");
    this.#secure = urls.some((url) => url.protocol === "https:");
    this.#open = (/** @type {URL} */ url) => new Endpoint(url, token, typeof tls === "object" ? tls : {});
    this.#given = urls.map(this.#open);
    this.#all = this.#given;
    this.current = this.#given[0];
  }

  get count() {
    return this.#all.length;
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
    const members = addresses.map((address) => parseAddress(address, this.#secure));
    const endpoints = members.map((url) => known.find((endpoint) => endpoint.name === url.host) ?? this.#open(url));
    this.#all = [...new Set([...this.#given, ...endpoints])];
    this.#former = known.filter((endpoint) => !this.#all.includes(endpoint));
  }

  close() {
    for (const endpoint of [...this.#all, ...this.#former]) endpoint.close();
  }
}
