// Dead letters: the tuples in which jobs that were given up wait for a person.
//
// A letter is ("failed", [the job's fields], reason). If that is too large or too deep
// to be a tuple, the letter holds a stub, and the job's JSON form is kept in tuples
// ("failed-part", key, index, count, bytes). Every client of tsd does the same.

import { Buffer } from "node:buffer";
import { randomBytes } from "node:crypto";

import { describe, hasCode, invalid } from "./errors.js";
import { parseJSON } from "./json.js";
import { DEFAULT_LEASE, Lease } from "./lease.js";
import { any, bytes, int, list, rest, string } from "./matchers.js";
import { Outs } from "./outs.js";
import { MAX_TUPLES, body } from "./routes.js";
import { Float, decode, encodeTemplate, encodeTuple } from "./values.js";

/** @import { Routes } from "./routes.js" */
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
  // A reason that ended in a note of parts would make the letter seem to have some.
  const why = cut(reason, brief ? 40 : 1000).replace(PARTS_NOTE, (note) => note.slice(0, -1));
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
 * @type {(routes: Routes, template: readonly unknown[], signal: AbortSignal | undefined) => Promise<number>}
 */
export async function retryLetters(routes, template, signal) {
  if (!Array.isArray(template)) throw invalid('the template of the jobs to retry must be an array, such as ["resize", rest]');
  const letters = ["failed", template, string];
  const { count } = await routes.read("count", body({ template: encodeTemplate(letters) }), { signal });
  /** @type {Lease[]} A damaged letter stays held for now, or every later take would find it again. */
  const held = [];
  let [retried, damage] = [0, ""];
  try {
    while (retried + held.length < count) {
      const { original, tx } = await routes.match("in", letters, { timeout: 0, lease: DEFAULT_LEASE, signal });
      if (!tx) break;
      const lease = new Lease(routes, tx, DEFAULT_LEASE, { attempt: false });
      held.push(lease);
      try {
        await lease.commit(new Outs().add(await wholeJob(routes, tx, original(), signal)), { signal });
        held.pop();
        retried++;
      } catch (error) {
        if (!hasCode(error, "invalid", "too_large")) throw error;
        damage ||= describe(error);
      }
    }
  } finally {
    await Promise.all(held.map((lease) => lease.release({ attempt: false })));
  }
  if (damage) throw invalid(`retried ${retried} jobs, and left ${held.length} letters: ${damage}`);
  return retried;
}

/**
 * Returns a letter's job, and takes its parts if it has them.
 * @type {(routes: Routes, tx: string, letter: any[], signal: AbortSignal | undefined) => Promise<Field[]>}
 */
async function wholeJob(routes, tx, [, job, reason], signal) {
  const key = PARTS_NOTE.exec(reason)?.[1];
  if (!key) return job;
  const { matches } = await routes.match("in", ["failed-part", key, int, int, bytes], { timeout: 0, max: MAX_TUPLES, tx, signal });
  const parts = matches.map((match) => match.tuple).sort((a, b) => Number(a[2]) - Number(b[2]));
  if (parts.length === 0 || parts.some(([, , index, count], i) => index !== i || count !== parts.length)) {
    throw invalid(`some of the tuples ("failed-part", "${key}", ...) are missing`);
  }
  try {
    return decode(parseJSON(Buffer.concat(parts.map((part) => part[4])).toString()));
  } catch {
    throw invalid(`the tuples ("failed-part", "${key}", ...) do not hold a job`);
  }
}
