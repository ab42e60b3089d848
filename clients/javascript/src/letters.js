// Dead letters: the tuples in which jobs that were given up wait for a person.
//
// A letter is ("failed", [the job's fields], reason). If that is too large or too deep
// to be a tuple, the letter holds a stub, and the job's JSON form is kept in tuples
// ("failed-part", key, index, count, bytes). Every client of tsd does the same.

import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";

import { TsdError, invalid } from "./errors.js";
import { parseJSON } from "./json.js";
import { any, bytes, int, list, rest, string } from "./matchers.js";
import { Outs } from "./outs.js";
import { Float, decode, encodeTuple } from "./values.js";

/** @import { Field } from "./values.js" */

const PART_BYTES = 512 << 10;
const STUB_BYTES = 256;
const PARTS_NOTE = / \[whole job in failed-part ([0-9a-f]{16})\]$/;

/**
 * Cuts a text to at most so many bytes of valid UTF-8.
 * @type {(text: string, limit: number) => string}
 */
function cut(text, limit) {
  const room = new Uint8Array(limit);
  return Buffer.from(room.buffer, 0, new TextEncoder().encodeInto(text, room).written).toString();
}

/** @type {(field: Field) => Field} */
function stub(field) {
  if (typeof field === "string") return cut(field, STUB_BYTES);
  if (field instanceof Uint8Array) return field.subarray(0, STUB_BYTES);
  if (Array.isArray(field)) return [];
  return typeof field !== "object" || field === null || field instanceof Float ? field : {};
}

/**
 * Returns the tuples that give a job up. A brief letter is for a full cluster, and one
 * in parts for a job at the limits of a tuple.
 * @type {(job: Field[], reason: string, form: {brief: boolean, inParts: boolean}) => Outs}
 */
export function letter(job, reason, { brief, inParts }) {
  const why = cut(reason, brief ? 40 : 1000);
  if (!inParts) return new Outs().add(["failed", job, why]);
  const [key, whole] = [randomBytes(8).toString("hex"), Buffer.from(encodeTuple(job))];
  const outs = new Outs().add(["failed", job.map(stub), `${why} [whole job in failed-part ${key}]`]);
  const count = Math.ceil(whole.length / PART_BYTES);
  for (let i = 0; i < count; i++) outs.add(["failed-part", key, i, count, whole.subarray(i * PART_BYTES, (i + 1) * PART_BYTES)]);
  return outs;
}

/** @type {(tuple: Field[]) => boolean} */
export function isLetter(tuple) {
  if (tuple[0] === "failed-part") return tuple.length === 5 && tuple[4] instanceof Uint8Array;
  return tuple[0] === "failed" && tuple.length === 3 && Array.isArray(tuple[1]) && typeof tuple[2] === "string";
}

/**
 * Reports whether a template's wildcards plainly let every letter in.
 * @type {(template: import("./matchers.js").Template) => boolean}
 */
export function matchesLetters(template) {
  if (typeof template === "string") return false;
  /** @type {unknown[][]} */
  const admitting = [["failed", any, string], [any, list], [any, string]];
  const open = template.at(-1) === rest;
  const fields = open ? template.slice(0, -1) : template;
  return (open || fields.length === 3) && fields.every((field, i) => admitting[i]?.includes(field));
}

/**
 * Turns the letters whose jobs match back into jobs, each in a transaction of its own.
 * @type {(space: import("./space.js").Space, template: readonly unknown[], signal: AbortSignal | undefined) => Promise<number>}
 */
export async function retryLetters(space, template, signal) {
  if (!Array.isArray(template)) throw invalid('the template of the jobs to retry must be an array, such as ["resize", rest]');
  const letters = ["failed", template, string];
  const waiting = await space.count(letters, { signal });
  for (let retried = 0; retried < waiting; retried++) {
    const found = await space.transaction(async (tx) => {
      const taken = /** @type {[string, Field[], string] | undefined} */ (await tx.take(letters, { timeout: 0 }));
      if (taken) tx.out(await wholeJob(tx, taken[1], taken[2]));
      return taken;
    }, { signal });
    if (!found) return retried;
  }
  return waiting;
}

/**
 * Returns a letter's job, and takes its parts if it has them.
 * @type {(tx: import("./transaction.js").Transaction, job: Field[], reason: string) => Promise<Field[]>}
 */
async function wholeJob(tx, job, reason) {
  const key = PARTS_NOTE.exec(reason)?.[1];
  if (!key) return job;
  const matches = await tx.takeMany(["failed-part", key, int, int, bytes], { timeout: 0 });
  const parts = matches.map((match) => match.tuple).sort((a, b) => a[2] - b[2]);
  if (parts.length === 0 || parts.some(([, , index, count], i) => index !== i || count !== parts.length)) {
    throw new TsdError("not_found", `a job cannot be retried, because some of its ("failed-part", "${key}", ...) tuples are missing`);
  }
  return decode(parseJSON(Buffer.concat(parts.map((part) => part[4])).toString()));
}
