export function regex(expression: string | RegExp): Matcher<string>;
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
export class Matcher<T> {
    /**
     * @param {string} tag The matcher's key in the JSON form.
     * @param {unknown} operand
     */
    constructor(tag: string, operand: unknown);
    /**
     * This is never set. It carries T for the type checker.
     * @type {T | undefined}
     */
    matched: T | undefined;
    tag: string;
    operand: unknown;
}
/** @type {Matcher<Field>} */
export const any: Matcher<Field>;
/**
 * Matches any int. Where one may be past 2^53, and so a BigInt, int64 has the right type.
 * @type {Matcher<number>}
 */
export const int: Matcher<number>;
/** @type {Matcher<number | bigint>} */
export const int64: Matcher<number | bigint>;
/** @type {Matcher<number>} */
export const float: Matcher<number>;
/** @type {Matcher<number>} */
export const number: Matcher<number>;
/** @type {Matcher<string>} */
export const string: Matcher<string>;
/** @type {Matcher<boolean>} */
export const bool: Matcher<boolean>;
/** @type {Matcher<Uint8Array>} */
export const bytes: Matcher<Uint8Array>;
/** @type {Matcher<Field[]>} */
export const list: Matcher<Field[]>;
/** @type {Matcher<Record<string, Field>>} */
export const map: Matcher<Record<string, Field>>;
/**
 * Matches any further fields or elements, at the end of a template or a list.
 * @type {Matcher<never>}
 */
export const rest: Matcher<never>;
/**
 * Matches the numbers, or the strings, from low to high. Both ends are included, and null leaves one open.
 * @type {<T extends number | bigint | string>(low: T | null, high?: T | null) => Matcher<T extends string ? string : T extends number ? number : number | bigint>}
 */
export const range: <T extends number | bigint | string>(low: T | null, high?: T | null) => Matcher<T extends string ? string : T extends number ? number : number | bigint>;
/** @type {(start: string) => Matcher<string>} */
export const prefix: (start: string) => Matcher<string>;
/** @type {<const T extends readonly unknown[]>(...choices: T) => Matcher<Matched<T[number]>>} */
export const oneOf: <const T extends readonly unknown[]>(...choices: T) => Matcher<Matched<T[number]>>;
/**
 * Matches the maps that have these entries, and any others.
 * @type {<const T extends object>(entries: T) => Matcher<Matched<T> & Record<string, Field>>}
 */
export const mapWith: <const T extends object>(entries: T) => Matcher<Matched<T> & Record<string, Field>>;
/**
 * A template is an array of values and matchers, or a string in the text form.
 */
export type Template = string | readonly [] | readonly unknown[];
/**
 * The type of the values that a part of a template matches.
 */
export type Matched<T> = T extends Matcher<infer V> ? V : T extends string | number | bigint | boolean | null | Uint8Array ? T : T extends readonly [...infer Head, Matcher<never>] ? [...{ -readonly [K in keyof Head]: Matched<Head[K]>; }, ...Field[]] : T extends object ? { -readonly [K in keyof T]: Matched<T[K]>; } : Field;
/**
 * The type of the tuples that a template matches.
 */
export type TupleOf<T> = T extends string ? Field[] : Extract<Matched<T>, unknown[]>;
import type { Field } from "./values.js";
