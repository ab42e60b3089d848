// The matchers, which stand in a template for the values that meet a condition.

import { invalid } from "./errors.js";

/** @import { Field } from "./values.js" */

/**
 * A template is an array of values and matchers, or a string in the text form.
 * @typedef {string | readonly [] | readonly unknown[]} Template
 */
/**
 * The type of the values that a part of a template matches.
 * @template T
 * @typedef {T extends Matcher<infer V> ? V
 *   : T extends string | number | bigint | boolean | null | Uint8Array ? T
 *   : T extends readonly [...infer Head, Matcher<never>] ? [...{-readonly [K in keyof Head]: Matched<Head[K]>}, ...Field[]]
 *   : T extends object ? {-readonly [K in keyof T]: Matched<T[K]>} : Field} Matched
 */
/**
 * The type of the tuples that a template matches.
 * @template T
 * @typedef {T extends string ? Field[] : Extract<Matched<T>, unknown[]>} TupleOf
 */

/** @template T The type of the values that it matches. */
export class Matcher {
  /**
   * This is never set. It carries T for the type checker.
   * @type {T | undefined}
   */
  matched;

  /**
   * @param {string} tag The matcher's key in the JSON form.
   * @param {unknown} operand
   */
  constructor(tag, operand) {
    this.tag = tag;
    this.operand = operand;
  }
}

/** @type {Matcher<Field>} */
export const any = new Matcher("$type", "any");
/**
 * Matches any int. Where one may be past 2^53, and so a BigInt, int64 has the right type.
 * @type {Matcher<number>}
 */
export const int = new Matcher("$type", "int");
/** @type {Matcher<number | bigint>} */
export const int64 = int;
/** @type {Matcher<number>} */
export const float = new Matcher("$type", "float");
/** @type {Matcher<number>} */
export const number = new Matcher("$type", "number");
/** @type {Matcher<string>} */
export const string = new Matcher("$type", "string");
/** @type {Matcher<boolean>} */
export const bool = new Matcher("$type", "bool");
/** @type {Matcher<Uint8Array>} */
export const bytes = new Matcher("$type", "bytes");
/** @type {Matcher<Field[]>} */
export const list = new Matcher("$type", "list");
/** @type {Matcher<Record<string, Field>>} */
export const map = new Matcher("$type", "map");
/**
 * Matches any further fields or elements, at the end of a template or a list.
 * @type {Matcher<never>}
 */
export const rest = new Matcher("$rest", true);

/**
 * Matches the numbers, or the strings, from low to high. Both ends are included, and null leaves one open.
 * @type {<T extends number | bigint | string>(low: T | null, high?: T | null) => Matcher<T extends string ? string : T extends number ? number : number | bigint>}
 */
export const range = (low, high) => new Matcher("$range", [low ?? null, high ?? null]);

/** @type {(start: string) => Matcher<string>} */
export const prefix = (start) => new Matcher("$prefix", start);

/**
 * Matches the strings in which the server finds the expression, in RE2's syntax.
 * @type {(expression: string | RegExp) => Matcher<string>}
 */
export function regex(expression) {
  if (!(expression instanceof RegExp)) return new Matcher("$regex", expression);
  if (expression.sticky) throw invalid("a regex cannot be sticky; begin it with ^");
  const flags = expression.flags.replace(/[^ims]/g, "");
  return new Matcher("$regex", (flags && `(?${flags})`) + expression.source);
}

/** @type {<const T extends readonly unknown[]>(...choices: T) => Matcher<Matched<T[number]>>} */
export const oneOf = (...choices) => new Matcher("$oneof", choices);

/**
 * Matches the maps that have these entries, and any others.
 * @type {<const T extends object>(entries: T) => Matcher<Matched<T> & Record<string, Field>>}
 */
export const mapWith = (entries) => new Matcher("$with", entries);
