// The page of one space: its totals, its flow, its kinds of tuple, and the list of one state.

import { explain, get, spaceURL } from "./api.js";
import { countAll, countFailures, countMatches } from "./counts.js";
import { byId, fact, html, input, onSubmit, render, say } from "./dom.js";
import { FlowMeter } from "./flow.js";
import { age, bytes, counted, number, rate, visible } from "./format.js";
import { findKinds } from "./kinds.js";
import { TABS, here, link } from "./place.js";
import { Plot } from "./plots.js";
import { poll, restartPolls } from "./poll.js";
import { bracketed } from "./templates.js";
import { clearTuples, refreshTuples } from "./tuples.js";

/** @typedef {import("./counts.js").Counts} Counts */
/** @typedef {import("./counts.js").Space & {primary: string, replicas: string[]}} PlacedSpace */

const plot = new Plot("space-flow", "added", "removed", rate);
let meter = new FlowMeter();
let shownSpace = "";

/** Clears what belongs to the place before, so that nothing of it can be acted on. */
export function enterSpace() {
  const { space, template } = here();
  input("template").value = template;
  clearTuples();
  if (space === shownSpace) return;
  shownSpace = space;
  meter = new FlowMeter();
  plot.clear();
  say("space-title", visible(space));
  for (const id of ["placement", "space-facts", "kinds", "tabs"]) byId(id).replaceChildren();
}

/** @type {(wanted: () => boolean, first: boolean) => Promise<void>} */
async function refresh(wanted, first) {
  const place = here();
  if (!place.space) return;
  try {
    /** @type {PlacedSpace} */
    const space = await get(spaceURL(place.space));
    if (!wanted()) return;
    const [flow] = meter.read([space]);
    plot.add(flow.added, flow.removed);
    const failures = await countFailures(space);
    const all = countAll(space, failures);
    if (!wanted()) return;
    showFacts(space, all.ready && (failures.oldest ?? parseFloat(space.oldest)));

    const counts = place.template ? await countMatches(place.space, place.template, all) : all;
    if (!wanted()) return;
    render(byId("tabs"), TABS.map((state) => tab({ ...place, state, after: "" }, counts[state], state === place.state)));
    await refreshTuples(place, { hasFailures: all.failed > 0, first, wanted });
  } catch (error) {
    if (wanted()) say("listed", explain(error), "bad");
  }
}

/** @type {(space: PlacedSpace, oldest: number) => void} */
function showFacts(space, oldest) {
  say("placement", `primary ${space.primary} · ${counted(space.replicas.length, "copy", "copies")}`);
  byId("placement").title = space.replicas.join("\n");
  render(byId("space-facts"), [fact("Oldest ready", oldest ? age(oldest) : "–"), fact("Waiters", number(space.waiters)), fact("Size", bytes(space.bytes))]);
}

/** @type {(place: import("./place.js").Place, count: number, current: boolean) => Element} */
function tab(place, count, current) {
  const attributes = { href: link(place), class: count ? place.state : "", "aria-current": current ? "page" : "false" };
  return html("a", attributes, html("span", {}, place.state), " ", html("b", {}, number(count)));
}

/** @type {(wanted: () => boolean) => Promise<void>} */
async function refreshKinds(wanted) {
  const { space } = here();
  if (!space) return;
  try {
    /** @type {PlacedSpace} */
    const description = await get(spaceURL(space));
    const kinds = await findKinds(space, countAll(description, await countFailures(description)), wanted);
    if (!wanted()) return;
    render(byId("kinds"), kinds.map((kind) => kindRow(space, kind)));
    say("kinds-note", kinds.length ? "" : "The space is empty.");
  } catch (error) {
    if (wanted()) say("kinds-note", `Not up to date: ${explain(error)}`);
  }
}

/** @type {(space: string, kind: import("./kinds.js").Kind) => Element} */
function kindRow(space, { name, template, counts }) {
  const cells = TABS.map((state) => {
    const text = number(counts[state]);
    return html("td", {}, counts[state] && template ? html("a", { href: link({ space, state, template }), class: state }, text) : text);
  });
  return html("tr", {}, html("td", {}, template ? html("a", { href: link({ space, template }), class: "name" }, visible(name) || '""') : name), ...cells);
}

onSubmit("search", () => {
  const typed = input("template").value.trim();
  const hash = link({ ...here(), template: typed && bracketed(typed), after: "" });
  if (hash === location.hash) restartPolls();
  else location.hash = hash;
});
poll(2000, refresh);
poll(5000, refreshKinds);
