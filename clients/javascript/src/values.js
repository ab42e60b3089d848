// Converts between JavaScript's values and the JSON form of tuples and templates.

import { Buffer } from "node:buffer";

import { TsdError, invalid } from "./errors.js";
import { Matcher } from "./matchers.js";

/** @typedef {null | boolean | number | bigint | string | Uint8Array | FieldList | FieldMap} Field */
/** @typedef {Field[]} FieldList */
/** @typedef {{[key: string]: Field}} FieldMap */
/**
 * A tuple to put. Besides fields, it may hold Maps, instances of classes, and objects
 * with a toJSON method, such as Dates.
 * @typedef {readonly unknown[]} Tuple
 */

const MAX_DEPTH = 32;
const TAGS = new Set(["$bytes", "$int", "$map", "$type", "$range", "$prefix", "$regex", "$oneof"]);

/**
 * A float with no fraction, such as 2.0. JavaScript cannot tell that from the int 2,
 * so it is read as this Number object, which stays a float wherever it is put.
 */
export class Float extends Number {}

/**
 * Reads an int as a number if that is exact, and otherwise as a BigInt.
 * @type {(digits: string) => number | bigint}
 */
export function parseInteger(digits) {
  const n = Number(digits);
  return Number.isSafeInteger(n) ? n : BigInt(digits);
}

/** @type {(tuple: unknown) => string} */
export function encodeTuple(tuple) {
  if (!Array.isArray(tuple)) throw invalid('a tuple must be an array, such as ["job", 42]');
  return encode(tuple, 0);
}

/** @type {(template: unknown) => string} */
export function encodeTemplate(template) {
  if (typeof template === "string") return JSON.stringify(template);
  if (!Array.isArray(template)) throw invalid('a template must be an array, such as ["job", int], or a string in the text form');
  return encode(template, 0);
}

/**
 * Writes one value. The server checks the rest: sizes, and where matchers may stand.
 * @type {(value: unknown, depth: number) => string}
 */
function encode(value, depth) {
  switch (typeof value) {
    case "string":
    case "boolean":
      return JSON.stringify(value);
    case "bigint":
      return String(value);
    case "number":
      return Number.isSafeInteger(value) ? String(value) : encodeFloat(value);
    case "object":
      return value === null ? "null" : encodeObject(value, depth);
  }
  throw invalid(`${value === undefined ? "undefined" : `a ${typeof value}`} cannot be a field; matchers such as string are imported from tsd-client`);
}

/** @type {(n: number) => string} */
function encodeFloat(n) {
  if (!Number.isFinite(n)) throw invalid(`${n} cannot be a field; a float must be finite`);
  const text = Object.is(n, -0) ? "-0" : String(n);
  return /[.e]/.test(text) ? text : `${text}.0`;
}

/** @type {(value: object, depth: number) => string} */
function encodeObject(value, depth) {
  // A matcher's operand counts as a level here and not in the server, which has the last word.
  if (depth > 2 * MAX_DEPTH + 2) throw new TsdError("too_large", `a field is nested more than ${MAX_DEPTH} deep, or contains itself`);
  if (Array.isArray(value)) return `[${Array.from(value, (item) => encode(item, depth + 1)).join(",")}]`;
  if (value instanceof Float) return encodeFloat(value.valueOf());
  if (value instanceof Uint8Array) return `{"$bytes":"${Buffer.from(value.buffer, value.byteOffset, value.length).toString("base64")}"}`;
  if (value instanceof Matcher) return encodeMatcher(value, depth);
  if ("toJSON" in value && typeof value.toJSON === "function") return encode(value.toJSON(), depth + 1);

  const entries = entriesOf(value);
  const text = `{${encodeEntries(entries, depth).join(",")}}`;
  const readsAsTag = entries.some(([key]) => key === "$rest" || (entries.length === 1 && TAGS.has(key)));
  return readsAsTag ? `{"$map":${text}}` : text;
}

/** @type {(matcher: Matcher<unknown>, depth: number) => string} */
function encodeMatcher({ tag, operand }, depth) {
  if (tag !== "$with") return `{"${tag}":${encode(operand, depth + 1)}}`;
  const entries = entriesOf(operand);
  if (entries.some(([key]) => key === "$rest")) throw invalid("mapWith cannot have the key $rest; write the template in the text form");
  return entries.length === 0 ? '{"$type":"map"}' : `{${encodeEntries(entries, depth).join(",")},"$rest":true}`;
}

/**
 * Returns the entries of a map. As in JSON, one whose value is undefined is left out.
 * @type {(value: unknown) => [string, unknown][]}
 */
function entriesOf(value) {
  // A Promise, a Set or an ArrayBuffer has no entries, and would pass for an empty map.
  const kind = Object.prototype.toString.call(value).slice("[object ".length, -1);
  if (kind !== "Object" && kind !== "Map") throw invalid(`a value of the type ${kind} cannot be a field`);
  const entries = kind === "Map" ? [.../** @type {Map<string, unknown>} */ (value)] : Object.entries(/** @type {object} */ (value));
  if (entries.some(([key]) => typeof key !== "string")) throw invalid("the keys of a map must be strings");
  return entries.filter(([, item]) => item !== undefined);
}

/** @type {(entries: [string, unknown][], depth: number) => string[]} */
const encodeEntries = (entries, depth) => entries.map(([key, item]) => `${JSON.stringify(key)}:${encode(item, depth + 1)}`);

/**
 * Returns a copy of a field that parseJSON has read, with the tags replaced by what they stand for.
 * @type {(field: any, plainFloats?: boolean) => any}
 */
export function decode(field, plainFloats = false) {
  if (typeof field !== "object" || field === null) return field;
  if (field instanceof Float) return plainFloats ? field.valueOf() : field;
  if (Array.isArray(field)) return field.map((item) => decode(item, plainFloats));
  let entries = Object.entries(field);
  const tag = entries.length === 1 ? entries[0][0] : undefined;
  if (tag === "$bytes") return new Uint8Array(Buffer.from(field.$bytes, "base64"));
  if (tag === "$int") return parseInteger(field.$int);
  if (tag === "$map") entries = Object.entries(field.$map);
  // Unlike an assignment, fromEntries makes an ordinary key of "__proto__".
  return Object.fromEntries(entries.map(([key, item]) => [key, decode(item, plainFloats)]));
}
