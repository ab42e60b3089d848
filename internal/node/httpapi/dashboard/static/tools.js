// Puts, takes and watches tuples by hand, in the space that is shown.

import { explain, explainWrite, post } from "./api.js";
import { confirmed } from "./confirm.js";
import { byId, html, input, onSubmit, render, say } from "./dom.js";
import { visible } from "./format.js";
import { here } from "./place.js";
import { restartPolls } from "./poll.js";
import { details, shortened } from "./rows.js";
import { ALL, bracketed } from "./templates.js";
import { watch } from "./watch.js";

/** @typedef {import("./api.js").Match} Match */

const MAX_EVENTS = 100;

/** @type {Record<string, string>} */
const TONES = { out: "good", in: "warn", taken: "warn", expire: "bad" };

/** @type {{space: string, stop: AbortController} | undefined} */
let watching;

const template = () => bracketed(input("template").value.trim() || ALL);

/** @type {(match: Match, event: string) => Element} */
const row = (match, event) => html("li", {}, html("span", { class: `chip ${TONES[event]}` }, event), html("code", {}, shortened(match.tuple)), details(match));

/** @type {(run: () => Promise<[text: string, tone: string]>) => Promise<void>} */
async function write(run) {
  const [text, tone] = await run().catch((error) => [explainWrite(error), "bad"]);
  say("written", text, tone);
  restartPolls();
}

/**
 * What it takes stays on the page until the next take, since that may be the only copy.
 * @type {() => Promise<[string, string]>}
 */
async function take() {
  /** @type {{matches: Match[]}} */
  const { matches } = await post(here().space, "inp", { template: template() });
  if (matches.length === 0) return ["Nothing matches", "warn"];
  render(byId("taken"), [row(matches[0], "taken")]);
  return ["Took the oldest match", "good"];
}

/** @type {() => Promise<[string, string]>} */
async function put() {
  /** @type {{ids: string[]}} */
  const { ids } = await post(here().space, "out", { tuples: [bracketed(input("tuple").value)] });
  return [`Put as #${ids[0]}`, "good"];
}

async function toggleWatch() {
  if (watching) return watching.stop.abort();
  const [list, { space }] = [byId("events"), here()];
  const what = `${visible(template())} in ${visible(space)}`;
  watching = { space, stop: new AbortController() };
  byId("watch").ariaPressed = "true";
  list.replaceChildren();
  try {
    await watch(space, template(), watching.stop.signal, {
      contact: (live) => say("watching", live ? `Watching ${what}` : `Reconnecting to ${what}…`, live ? "" : "warn"),
      events: (events) => {
        for (const { event, data } of events.slice(-MAX_EVENTS)) list.prepend(row(JSON.parse(data), event));
        while (list.childElementCount > MAX_EVENTS) list.lastChild?.remove();
      },
    });
    say("watching", `Stopped watching ${what}`);
  } catch (error) {
    say("watching", `The watch ended: ${explain(error)}`, "bad");
  }
  watching = undefined;
  byId("watch").ariaPressed = "false";
}

onSubmit("put", () => write(put));
byId("take").addEventListener("click", async () => {
  if (await confirmed("Take", `Remove the oldest ready match from ${visible(here().space)}?`, visible(template()))) write(take);
});
byId("watch").addEventListener("click", toggleWatch);
addEventListener("hashchange", () => watching?.space !== here().space && watching?.stop.abort());
