// The first page: the work of the whole cluster, and its spaces, a page at a time.

import { explain, get } from "./api.js";
import { countAll, countFailures } from "./counts.js";
import { byId, fact, html, input, onSubmit, render, say, setLink } from "./dom.js";
import { FlowMeter } from "./flow.js";
import { age, bytes, counted, number, rate, visible } from "./format.js";
import { TABS, here, link } from "./place.js";
import { Plot } from "./plots.js";
import { poll } from "./poll.js";

/** @typedef {import("./counts.js").Space} Space */
/** @typedef {import("./flow.js").Flow} Flow */
/** @typedef {{spaces: Space[], more?: boolean}} Listing */

/** The table shows a page of spaces, and the totals cover no more than the second number. */
const [PAGE, MAX_SUMMED] = [50, 2000];
/** Failures are counted space by space, in this many of those that have changed at each refresh. */
const RECOUNTS = 10;

const [allMeter, pageMeter] = [new FlowMeter(), new FlowMeter()];
const plot = new Plot("flow", "added", "removed", rate);
/** @type {Map<string, import("./counts.js").Failures & {stamp: string, time: number}>} */
const failures = new Map();

/** @type {(max: number, after: string) => Promise<Listing>} */
const list = (max, after) => get(`v1/spaces?${new URLSearchParams({ max: String(max), after })}`);

/** @type {(wanted: () => boolean) => Promise<void>} */
async function refresh(wanted) {
  const { space, after } = here();
  if (space) return;
  try {
    const [all, later] = await Promise.all([list(MAX_SUMMED, ""), after ? list(PAGE, after) : undefined]);
    if (!wanted()) return;
    const flows = allMeter.read(all.spaces);
    const page = later ?? { spaces: all.spaces.slice(0, PAGE), more: all.spaces.length > PAGE };
    const pageFlows = later ? pageMeter.read(later.spaces) : flows;
    const flow = { added: sum(flows.map((each) => each.added)), removed: sum(flows.map((each) => each.removed)) };
    plot.add(flow.added, flow.removed);
    await recount([...page.spaces, ...all.spaces]);
    if (!wanted()) return;
    showTotals(all);
    showPage(page, pageFlows, after);
  } catch (error) {
    if (wanted()) say("spaces-note", `not up to date: ${explain(error)}`);
  }
}

/**
 * Adds up the numbers that are known. If there are some and none is, nor is the sum.
 * @type {(numbers: number[]) => number}
 */
function sum(numbers) {
  const known = numbers.filter((n) => !Number.isNaN(n));
  return known.length === 0 && numbers.length > 0 ? NaN : known.reduce((a, b) => a + b, 0);
}

/** @type {(spaces: Space[]) => Promise<void>} */
async function recount(spaces) {
  const byName = new Map(spaces.map((space) => [space.name, space]));
  for (const name of failures.keys()) if (!byName.has(name)) failures.delete(name);
  /** @type {(space: Space) => string} */
  const stamp = ({ tuples, held, added, removed }) => [tuples, held, added, removed].join();
  /** @type {(space: Space) => number} */
  const lastCounted = (space) => failures.get(space.name)?.time ?? 0;
  const changed = [...byName.values()].filter((space) => failures.get(space.name)?.stamp !== stamp(space));
  const recounts = changed.sort((a, b) => lastCounted(a) - lastCounted(b)).slice(0, RECOUNTS).map(async (space) => {
    // One space that cannot be read, or named in a URL, must not hide the others.
    const found = await countFailures(space).catch(() => undefined);
    failures.set(space.name, { failed: 0, parts: 0, ...failures.get(space.name), oldest: undefined, ...found, stamp: found ? stamp(space) : "", time: performance.now() });
  });
  await Promise.all(recounts);
}

/** @type {(all: Listing) => void} */
function showTotals({ spaces, more }) {
  const counts = spaces.map((space) => countAll(space, failures.get(space.name)));
  const [ready, held, delayed, failed] = TABS.map((tab) => sum(counts.map((each) => each[tab])));
  const partly = spaces.some((space) => !failures.has(space.name));
  render(byId("totals"), [
    fact("Ready", number(ready)),
    fact("Held", number(held)),
    fact("Delayed", number(delayed)),
    fact("Failed", number(failed) + (partly ? "+" : ""), failed ? "bad" : ""),
  ]);
  say("spaces-note", more ? `the totals cover the first ${counted(spaces.length, "space")}` : counted(spaces.length, "space"));
}

/** @type {(page: Listing, flows: Flow[], after: string) => void} */
function showPage({ spaces, more }, flows, after) {
  const none = html("tr", {}, html("td", { colspan: 10, class: "note" }, "None. A space exists as soon as it is used."));
  render(byId("spaces"), spaces.length ? spaces.map((space, i) => row(space, flows[i])) : [none]);
  setLink("first-spaces", Boolean(after) && link({}));
  setLink("next-spaces", Boolean(more) && link({ after: spaces.at(-1)?.name }));
}

/** @type {(space: Space, flow: Flow) => Element} */
function row(space, flow) {
  const found = failures.get(space.name);
  const counts = countAll(space, found);
  const oldest = found?.oldest === undefined ? parseFloat(space.oldest) : found.oldest + (performance.now() - found.time) / 1000;
  /** @type {(state: import("./place.js").Tab, style?: string) => Element} */
  const cell = (state, style = "") =>
    html("td", { class: style }, counts[state] ? html("a", { href: link({ space: space.name, state }), class: state }, number(counts[state])) : "0");
  return html(
    "tr",
    {},
    html("td", {}, html("a", { href: link({ space: space.name }), class: "name" }, visible(space.name))),
    cell("ready"),
    cell("held", "extra"),
    cell("delayed", "extra"),
    found ? cell("failed") : html("td", {}, "…"),
    html("td", {}, counts.ready && oldest ? age(oldest) : "–"),
    html("td", { class: "extra" }, rate(flow.added)),
    html("td", { class: "extra" }, rate(flow.removed)),
    html("td", { class: "extra" }, number(space.waiters)),
    html("td", { class: "extra" }, bytes(space.bytes)),
  );
}

onSubmit("open", () => (location.hash = link({ space: input("space").value })));
poll(2000, refresh);
