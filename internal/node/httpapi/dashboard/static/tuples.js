// Searches, puts, takes and watches the tuples of one space.

import { Refusal, explain, get, post, spaceURL } from "./api.js";
import { byId, html, input, onSubmit, render, say } from "./dom.js";
import { counted, number, visible } from "./format.js";
import { watch } from "./watch.js";

/** @typedef {import("./api.js").Match} Match */

/** A list shows no more than this, however large its space or its tuples. */
const [MAX_ROWS, MAX_CHARACTERS] = [100, 2000];

/** @type {Record<string, string>} */
const TONES = { out: "good", in: "warn", taken: "warn", expire: "bad" };

/** The space's exact name, which its input cannot hold if it has a line break. */
let space = input("space").value;
/** Counts the searches, so that a slow one does not overwrite what came after it. */
let turn = 0;
/** @type {AbortController | undefined} */
let watching;

export const chosenSpace = () => space;

/** @type {(name: string) => void} */
export function openSpace(name) {
  space = name;
  input("space").value = visible(name);
  search();
}

export async function refreshPlacement() {
  const asked = space;
  /** @type {{primary: string, replicas: string[]} | undefined} */
  const place = asked ? await get(spaceURL(asked)).catch(() => undefined) : undefined;
  if (asked !== space) return;
  say("placement", place ? `primary ${place.primary} · ${counted(place.replicas.length, "copy", "copies")}` : "");
  byId("placement").title = place?.replicas.join("\n") ?? "";
}

/** @type {(match: Match, event?: string) => Element} */
function row({ id, tuple, attempts }, event) {
  const cut = tuple.length - MAX_CHARACTERS;
  return html(
    "li",
    {},
    event !== undefined && html("span", { class: `chip ${TONES[event]}` }, event),
    html("code", {}, cut > 0 ? `${tuple.slice(0, MAX_CHARACTERS)}… and ${counted(cut, "more character")}` : tuple),
    html("small", {}, attempts ? `${counted(attempts, "attempt")} · #${id}` : `#${id}`),
  );
}

/** @type {(text: string, tone?: string, rows?: Element[]) => void} */
function report(text, tone, rows = []) {
  say("outcome", text, tone);
  render(byId("matches"), rows);
}

async function search() {
  const [mine, name, template] = [++turn, space, input("template").value];
  report("Searching…");
  refreshPlacement();
  try {
    /** @type {{matches: Match[], more?: boolean}} */
    const { matches, more } = await post(name, "rdp", { template, max: MAX_ROWS });
    if (mine !== turn) return;
    const rows = matches.map((match) => row(match));
    if (rows.length < MAX_ROWS && !more) return report(counted(rows.length, "match", "matches"), "", rows);
    report(`The oldest ${rows.length} matches. Counting the rest…`, "", rows);
    /** @type {{count: number}} */
    const { count } = await post(name, "count", { template });
    if (mine === turn) say("outcome", `The oldest ${rows.length} of ${number(count)} matches`);
  } catch (error) {
    if (mine === turn) report(explain(error), "bad");
  }
}

/**
 * Runs a write. Its outcome is always shown, since it may hold a tuple's only copy.
 * @type {(run: () => Promise<Parameters<typeof report>>) => Promise<void>}
 */
async function write(run) {
  const outcome = await run().catch((error) => {
    const doubt = error instanceof Refusal ? "" : " The write may or may not have happened.";
    return /** @type {[string, string]} */ ([explain(error) + doubt, "bad"]);
  });
  turn++;
  report(outcome[0], outcome[1], outcome[2]);
}

/** @type {() => Promise<Parameters<typeof report>>} */
async function take() {
  /** @type {{matches: Match[]}} */
  const { matches } = await post(space, "inp", { template: input("template").value });
  return matches.length ? ["Took the oldest match", "good", [row(matches[0], "taken")]] : ["Nothing matches", "warn"];
}

/** @type {() => Promise<Parameters<typeof report>>} */
async function put() {
  const text = input("tuple").value.trim();
  /** @type {{ids: string[]}} */
  const { ids } = await post(space, "out", { tuples: [/^[([]/.test(text) ? text : `(${text})`] });
  return [`Put as #${ids[0]}`, "good"];
}

async function toggleWatch() {
  if (watching) return watching.abort();
  const [list, template] = [byId("events"), input("template").value];
  const what = `${visible(template)} in ${visible(space)}`;
  watching = new AbortController();
  byId("watch").ariaPressed = "true";
  list.replaceChildren();
  try {
    await watch(space, template, watching.signal, {
      contact: (live) => say("watching", live ? `Watching ${what}` : `Reconnecting to ${what}…`, live ? "" : "warn"),
      events: (events) => {
        for (const { event, data } of events.slice(-MAX_ROWS)) list.prepend(row(JSON.parse(data), event));
        while (list.childElementCount > MAX_ROWS) list.lastChild?.remove();
      },
    });
    say("watching", `Stopped watching ${what}`);
  } catch (error) {
    say("watching", `The watch ended: ${explain(error)}`, "bad");
  }
  watching = undefined;
  byId("watch").ariaPressed = "false";
}

input("space").addEventListener("input", () => (space = input("space").value));
onSubmit("search", search);
onSubmit("put", () => input("space").reportValidity() && write(put));
byId("take").addEventListener("click", () => input("space").reportValidity() && write(take));
byId("watch").addEventListener("click", () => (watching || input("space").reportValidity()) && toggleWatch());
