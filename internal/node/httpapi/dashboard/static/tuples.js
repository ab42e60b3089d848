// Lists a page of the tuples in one state, and retries and deletes them.

import { Refusal, explainWrite, post } from "./api.js";
import { confirmed } from "./confirm.js";
import { count } from "./counts.js";
import { byId, html, render, say, setLink } from "./dom.js";
import { counted, number, visible } from "./format.js";
import { deleteLetter, retryLetter } from "./letters.js";
import { here, link } from "./place.js";
import { restartPolls } from "./poll.js";
import { details, reasonOf, shortened } from "./rows.js";
import { ALL, FAILED, NOT_FAILED, lettersOf, readLetter } from "./templates.js";

/** @typedef {import("./api.js").Match} Match */
/** @typedef {import("./place.js").Place} Place */

const PAGE = 25;

/** @type {Match[]} */
let shown = [];
let mayWrite = false;

export function clearTuples() {
  shown = [];
  byId("matches").replaceChildren();
  say("listed", "Loading…");
  say("outcome", "");
  for (const id of ["first-tuples", "next-tuples", "retry-all"]) byId(id).hidden = true;
}

/** @type {(place: Place, context: {hasFailures: boolean, first: boolean, wanted: () => boolean}) => Promise<void>} */
export async function refreshTuples(place, { hasFailures, first, wanted }) {
  const { space, state, after } = place;
  // A later page takes a scan, and the server keeps each scan's instant for a while. So only the first page is live.
  if (after && !first && shown.length > 0) return;
  const body = { template: templateOf(place, hasFailures), max: PAGE + 1, ...(after && { after }) };
  /** @type {{matches: Match[], more?: boolean, cursor?: string}} */
  const page = await post(space, after ? "scan" : "rdp", { ...body, state: state === "failed" ? "ready" : state });
  const allowed = first || shown.length === 0 ? await hasWriteRight(space) : mayWrite;
  if (!wanted()) return;

  shown = page.matches.slice(0, PAGE);
  mayWrite = allowed;
  const more = page.matches.length > PAGE || Boolean(page.more ?? page.cursor);
  render(byId("matches"), shown.map((match) => row(match, state === "failed")));
  const none = after ? "There are no more." : `No tuple is ${state}${place.template ? " that matches" : ""}.`;
  say("listed", shown.length ? `Oldest first.${mayWrite ? "" : " This token lacks the write right, so it cannot retry or delete."}` : none);
  setLink("first-tuples", Boolean(after) && link({ ...place, after: "" }));
  setLink("next-tuples", more && link({ ...place, after: shown.at(-1)?.id }));
  byId("retry-all").hidden = !(mayWrite && state === "failed" && shown.length > 0);
}

/** @type {(place: Place, hasFailures: boolean) => string} */
function templateOf({ state, template }, hasFailures) {
  if (state === "failed") return template ? lettersOf(template) : FAILED;
  return template || (state === "ready" && hasFailures ? NOT_FAILED : ALL);
}

/**
 * Asks by renewing a transaction that does not exist, which needs the right and changes nothing.
 * @type {(space: string) => Promise<boolean>}
 */
const hasWriteRight = (space) => post(space, "tx/1/renew", {}).then(() => true, (error) => !(error instanceof Refusal && error.code === "denied"));

/** @type {(match: Match, failed: boolean) => Element} */
function row(match, failed) {
  const letter = failed ? readLetter(match.tuple) : undefined;
  /** @type {(action: string, label: string) => Element} */
  const button = (action, label) => html("button", { name: action, value: match.id, "aria-label": `${label} #${match.id}` }, label);
  return html(
    "li",
    {},
    html("div", {}, html("code", {}, shortened(letter?.job ?? match.tuple)), letter ? reasonOf(letter.reason) : false),
    details(match),
    mayWrite && html("span", { class: "buttons" }, letter ? button("retry", "Retry") : false, button("delete", "Delete")),
  );
}

/** @type {(space: string, match: Match) => Promise<string | undefined>} */
async function retry(space, { id, tuple }) {
  const job = shortened(readLetter(tuple)?.job ?? "");
  if (!(await confirmed("Retry", `Put this job back in ${visible(space)}, with no attempts counted?`, job))) return undefined;
  // No take goes by ID, but a tuple is a template of itself, and equal letters hold equal jobs.
  if (!(await retryLetter(space, tuple))) throw new Refusal({ code: "not_found", message: `#${id} is gone already.` });
  return `Retried #${id}.`;
}

/** @type {(space: string, match: Match) => Promise<string | undefined>} */
async function remove(space, { id, tuple, state }) {
  const held = state === "held";
  const warning = held ? " The transaction that holds it will be aborted." : "";
  if (!(await confirmed("Delete", `Delete this tuple from ${visible(space)} for good?${warning}`, shortened(tuple)))) return undefined;
  const deleted = readLetter(tuple)?.partsKey && !held && (await deleteLetter(space, tuple));
  if (!deleted) await post(space, "cancel", { id, force: held || undefined });
  return `Deleted #${id}.`;
}

/**
 * Goes through no more letters than it asked about. One from which no job can be made
 * stays, and must not hold up those behind it.
 * @type {(place: Place) => Promise<string | undefined>}
 */
async function retryAll({ space, template }) {
  const letters = lettersOf(template || ALL);
  const total = await count(space, letters);
  if (!(await confirmed("Retry all", `Put ${counted(total, "failed job")} back in ${visible(space)}?`, visible(template)))) return undefined;
  let retried = 0;
  const damaged = [];
  for await (const { id, tuple } of scan(space, letters)) {
    if (retried + damaged.length === total || here().space !== space) break;
    try {
      if (await retryLetter(space, tuple)) say("outcome", `Retried ${number(++retried)} of ${number(total)}…`);
    } catch (error) {
      if (!(error instanceof Refusal && ["invalid", "not_found", "too_large"].includes(error.code))) throw error;
      damaged.push(`#${id}: ${error.message}`);
    }
  }
  const outcome = `Retried ${counted(retried, "job")}.`;
  if (damaged.length === 0) return outcome;
  throw new Refusal({ code: "invalid", message: `${outcome} ${number(damaged.length)} could not be retried, starting with ${damaged[0]}` });
}

/** @type {(space: string, template: string) => AsyncGenerator<Match>} */
async function* scan(space, template) {
  /** @type {{matches: Match[], cursor?: string} | undefined} */
  let page;
  do {
    page = await post(space, "scan", { template, max: PAGE, cursor: page?.cursor });
    yield* page?.matches ?? [];
  } while (page?.cursor);
}

/** @type {(action: Promise<string | undefined>) => Promise<void>} */
async function act(action) {
  try {
    const outcome = await action;
    if (!outcome) return;
    say("outcome", outcome, "good");
  } catch (error) {
    say("outcome", explainWrite(error), "bad");
  }
  restartPolls();
}

byId("retry-all").addEventListener("click", () => act(retryAll(here())));
byId("matches").addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  const match = shown.find(({ id }) => id === target.value);
  if (match) act((target.name === "retry" ? retry : remove)(here().space, match));
});
