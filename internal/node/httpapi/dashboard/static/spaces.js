// Lists the spaces, a page at a time.

import { explain, get } from "./api.js";
import { byId, html, render, say } from "./dom.js";
import { bytes, counted, number, visible } from "./format.js";
import { chosenSpace, openSpace } from "./tuples.js";

/** @typedef {{name: string, tuples: number, held: number, bytes: number, waiters: number, transactions: number}} Space */

const PAGE = 100;

/** @type {{spaces: Space[], more?: boolean}} */
let page = { spaces: [] };
/** The name after which the page starts. */
let after = "";

export async function refreshSpaces() {
  const asked = after;
  try {
    /** @type {typeof page} */
    const reply = await get(`v1/spaces?max=${PAGE}&after=${encodeURIComponent(asked)}`);
    if (asked !== after) return;
    page = reply;
    show();
  } catch (error) {
    say("spaces-note", `not up to date: ${explain(error)}`);
  }
}

function show() {
  const { spaces, more } = page;
  const total = `${counted(spaces.reduce((sum, space) => sum + space.tuples, 0), "tuple")} in ${counted(spaces.length, "space")}`;
  say("spaces-note", more || after ? `${total} on this page` : total);
  const none = html("tr", {}, html("td", { colspan: 6, class: "note" }, "None. A space exists as soon as it is used."));
  render(byId("spaces"), spaces.length ? spaces.map(row) : [none]);
  byId("first-spaces").hidden = !after;
  byId("next-spaces").hidden = !more;
}

/** @type {(space: Space) => Element} */
function row(space) {
  return html(
    "tr",
    { class: space.name === chosenSpace() ? "chosen" : "" },
    html("td", {}, html("button", { value: space.name }, visible(space.name))),
    html("td", {}, number(space.tuples)),
    html("td", { class: "extra" }, number(space.held)),
    html("td", { class: "extra" }, bytes(space.bytes)),
    html("td", {}, number(space.waiters)),
    html("td", {}, number(space.transactions)),
  );
}

/** @type {(name: string) => void} */
function turnTo(name) {
  after = name;
  refreshSpaces();
}

byId("first-spaces").addEventListener("click", () => turnTo(""));
byId("next-spaces").addEventListener("click", () => turnTo(page.spaces.at(-1)?.name ?? ""));
byId("spaces").addEventListener("click", ({ target }) => {
  if (!(target instanceof HTMLButtonElement)) return;
  openSpace(target.value);
  show();
});
