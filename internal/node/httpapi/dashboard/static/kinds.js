// Finds the kinds of tuple in a space: the values of their first fields.

import { post } from "./api.js";
import { countMatches } from "./counts.js";
import { TABS } from "./place.js";
import { justAfter, justBefore, lettersOf, stringRange } from "./templates.js";

/** @typedef {import("./counts.js").Counts} Counts */
/** @typedef {{name: string, template: string, counts: Counts}} Kind The template is empty for the kind that is all the rest. */

/** A first field that is longer, or one of more than these, is data and not the name of a kind. */
const [MAX_KINDS, MAX_LENGTH] = [12, 200];
const TYPES = ["?number", "?map", "?list", "?bytes", "?bool", "null"];

/**
 * Counts the tuples of each kind, up to a limit. It cannot stop when the counts add up
 * to the total: in a space that grows, the first kind alone may pass that.
 * @type {(space: string, all: Counts, wanted: () => boolean) => Promise<Kind[]>}
 */
export async function findKinds(space, all, wanted) {
  /** @type {Map<string, Kind>} */
  const kinds = new Map();
  const left = { ...all };
  let cutShort = false;
  const room = () => wanted() && !cutShort && kinds.size < MAX_KINDS;
  /** @type {(name: string, field: string) => Promise<void>} */
  async function add(name, field) {
    const template = `(${field}, ...)`;
    cutShort ||= name.length > MAX_LENGTH;
    if (name.length > MAX_LENGTH || kinds.has(template)) return;
    const counts = await countMatches(space, template, all);
    for (const tab of TABS) left[tab] = Math.max(0, left[tab] - counts[tab]);
    if (TABS.some((tab) => counts[tab] > 0)) kinds.set(template, { name, template, counts });
  }

  for await (const name of firstFields(space, false, room)) await add(name, JSON.stringify(name));
  for await (const name of firstFields(space, true, () => room() && all.failed > 0)) await add(name, JSON.stringify(name));
  for (const type of TYPES) if (wanted()) await add(type, type);

  const found = [...kinds.values()].sort((a, b) => a.name.localeCompare(b.name));
  // The counts are of different instants, so a busy space has a remainder even when no kind was missed.
  const missed = (kinds.size >= MAX_KINDS || cutShort || kinds.size === 0) && TABS.some((tab) => left[tab] > 0);
  return missed ? [...found, { name: "others", template: "", counts: left }] : found;
}

/**
 * Yields the strings that begin tuples, or failed jobs. Each is found in a range that
 * has none of those before it, and splits that range in two. Reading them in order
 * would be simpler, but would make the space keep an index for the page's sake.
 * @type {(space: string, ofLetters: boolean, goOn: () => boolean) => AsyncGenerator<string>}
 */
async function* firstFields(space, ofLetters, goOn) {
  /** @type {[low: string, high?: string][]} */
  const ranges = [[""]];
  for (let range = ranges.pop(), looks = 0; range && goOn() && looks < 3 * MAX_KINDS; range = ranges.pop(), looks++) {
    const [low, high] = range;
    const template = `(${stringRange(low, high)}, ...)`;
    /** @type {{matches: {tuple: [string, string[]]}[]}} */
    const { matches } = await post(space, "rdp", { template: ofLetters ? lettersOf(template) : template, state: "any" }, "json");
    if (matches.length === 0) continue;
    const name = ofLetters ? matches[0].tuple[1][0] : matches[0].tuple[0];
    if (name !== low) ranges.push([low, justBefore(name)]);
    if (name !== high) ranges.push([justAfter(name), high]);
    if (name !== "failed" && name !== "failed-part") yield name;
  }
}
