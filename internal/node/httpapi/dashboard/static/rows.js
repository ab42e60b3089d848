// Draws a tuple as an item of a list.

import { html } from "./dom.js";
import { age, counted, visible } from "./format.js";

/** However large a tuple is, no more than this is shown. */
const MAX_CHARACTERS = 2000;

/** @type {(text: string) => string} */
export function shortened(text) {
  const cut = text.length - MAX_CHARACTERS;
  return cut > 0 ? `${text.slice(0, MAX_CHARACTERS)}… and ${counted(cut, "more character")}` : text;
}

/** @type {(match: import("./api.js").Match) => Element} */
export function details({ id, attempts, age: since, due, ttl, backing_off }) {
  const parts = [
    attempts > 0 && counted(attempts, "attempt"),
    due && `${backing_off ? "next attempt" : "due"} in ${age(parseFloat(due))}`,
    ttl && `expires in ${age(parseFloat(ttl))}`,
    since && `${age(parseFloat(since))} old`,
    `#${id}`,
  ];
  return html("small", {}, parts.filter(Boolean).join(" · "));
}

/**
 * A reason is often a command's output, so it keeps its lines.
 * @type {(reason: string) => Element}
 */
export const reasonOf = (reason) => html("p", { class: "reason" }, shortened(reason).split(/\r?\n/).map(visible).join("\n"));
