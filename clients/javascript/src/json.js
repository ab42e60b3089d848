// Reads JSON with its numbers intact, which Node 20's JSON.parse cannot do.

import { Float, parseInteger } from "./values.js";

/** Finds every number that JSON.parse would change, and sometimes text that looks like one, but not an ID. */
const DELICATE = /\d(?:\.0+(?!\d)|[eE][+]?\d)|[^"\d]\d{16}/;
const SCALAR = /[^\s,\]}]+/y;
const SEPARATORS = /[\s,:]*/y;

/**
 * Is JSON.parse, but that an int past 2^53 becomes a BigInt, and a float that would
 * pass for an int becomes a Float.
 * @type {(text: string) => any}
 */
export function parseJSON(text) {
  const parsed = JSON.parse(text);
  return DELICATE.test(text) ? new Reader(text).value() : parsed;
}

/** Reads a text that is known to be valid JSON. */
class Reader {
  #at = 0;
  #text;

  /** @param {string} text */
  constructor(text) {
    this.#text = text;
  }

  /** @returns {unknown} */
  value() {
    switch (this.#peek()) {
      case "[":
        return this.#items("]", () => this.value());
      case "{":
        return Object.fromEntries(this.#items("}", () => [this.value(), this.value()]));
      case '"':
        return this.#string();
    }
    return this.#scalar(this.#take(SCALAR));
  }

  #peek() {
    this.#take(SEPARATORS);
    return this.#text[this.#at];
  }

  /** @param {RegExp} pattern */
  #take(pattern) {
    const start = this.#at;
    pattern.lastIndex = start;
    pattern.test(this.#text);
    this.#at = pattern.lastIndex;
    return this.#text.slice(start, this.#at);
  }

  /**
   * @template T
   * @param {string} end
   * @param {() => T} item
   */
  #items(end, item) {
    const items = [];
    this.#at++;
    while (this.#peek() !== end) items.push(item());
    this.#at++;
    return items;
  }

  #string() {
    const start = this.#at++;
    while (this.#text[this.#at] !== '"') this.#at += this.#text[this.#at] === "\\" ? 2 : 1;
    return JSON.parse(this.#text.slice(start, ++this.#at));
  }

  /** @param {string} token */
  #scalar(token) {
    if (/^-?\d+$/.test(token)) return parseInteger(token);
    const value = JSON.parse(token);
    return Number.isSafeInteger(value) ? new Float(value) : value;
  }
}
