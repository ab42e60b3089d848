// Reads tuples and writes templates in the text form. The page never turns a tuple
// into JavaScript's values, which would round large ints and make an int of 2.0.

/** The greatest character. */
const LAST = "\u{10ffff}";

export const ALL = "(...)";
export const FAILED = '("failed", ...)';
export const PARTS = '("failed-part", ...)';

/**
 * Returns a string just before the given one, or undefined if none is. With it a range,
 * whose ends are included, can stop short of a value.
 * @type {(text: string) => string | undefined}
 */
export function justBefore(text) {
  const characters = [...text];
  const last = characters.pop()?.codePointAt(0);
  if (last === undefined) return undefined;
  const previous = last === 0xe000 ? 0xd7ff : last - 1; // No string has a surrogate.
  return characters.join("") + (last === 0 ? "" : String.fromCodePoint(previous) + LAST + LAST);
}

/** @type {(text: string) => string} */
export const justAfter = (text) => `${text}\0`;

/** @type {(low: string, high?: string) => string} */
export const stringRange = (low, high) => `${JSON.stringify(low)}..${high === undefined ? "" : JSON.stringify(high)}`;

const otherStrings = [stringRange("", justBefore("failed")), stringRange(justAfter("failed"), justBefore("failed-part")), stringRange(justAfter("failed-part"))];

/** Matches every tuple that is not in FAILED or PARTS. */
export const NOT_FAILED = `(oneof(${otherStrings.join(", ")}, ?number, ?map, ?list, ?bytes, ?bool, null), ...)`;

/**
 * Puts brackets round what a person typed, unless it has them.
 * @type {(typed: string) => string}
 */
export function bracketed(typed) {
  const text = typed.trim();
  return /^[([]/.test(text) ? text : `(${text})`;
}

/**
 * Returns the template of the dead letters whose jobs match the given one.
 * @type {(template: string) => string}
 */
export function lettersOf(template) {
  return template.startsWith("[") ? `["failed", ${template}, {"$type": "string"}]` : `("failed", [${template.slice(1, -1)}], ?string)`;
}

/**
 * Splits a tuple, as a node writes it, into its fields.
 * @type {(tuple: string) => string[]}
 */
function fieldsOf(tuple) {
  const fields = [];
  let [start, depth, quoted] = [1, 0, false];
  for (let i = 1; i < tuple.length - 1; i++) {
    const c = tuple[i];
    if (c === "\\") i++;
    else if (c === '"') quoted = !quoted;
    else if (quoted) continue;
    else if (c === "[" || c === "{") depth++;
    else if (c === "]" || c === "}") depth--;
    else if (c === "," && depth === 0) {
      fields.push(tuple.slice(start, i).trim());
      start = i + 1;
    }
  }
  return [...fields, tuple.slice(start, -1).trim()];
}

/**
 * A dead letter is ("failed", [the job's fields], reason). For a job too large for
 * that, it has a stub, and its reason names the key of the parts that hold the whole.
 * @typedef {{job: string, reason: string, partsKey?: string}} Letter
 */

/** @type {(tuple: string) => Letter | undefined} */
export function readLetter(tuple) {
  if (!tuple.startsWith('("failed", [')) return undefined;
  const [, job, quoted, ...more] = fieldsOf(tuple);
  if (!quoted?.startsWith('"') || more.length > 0) return undefined;
  const reason = JSON.parse(quoted);
  return { job: `(${job.slice(1, -1)})`, reason, partsKey: / \[whole job in failed-part ([0-9a-f]{16})\]$/.exec(reason)?.[1] };
}
