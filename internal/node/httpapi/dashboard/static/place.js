// Says which part of the dashboard is shown. It is all in the URL, so any view can be shared.

/** @typedef {"ready" | "held" | "delayed" | "failed"} Tab */
/**
 * @typedef {object} Place
 * @property {string} space It is empty on the page of all spaces.
 * @property {Tab} state
 * @property {string} template It is empty for all tuples.
 * @property {string} after The name or the ID after which the page starts.
 */

/** @type {Tab[]} */
export const TABS = ["ready", "held", "delayed", "failed"];

/** @type {() => Place} */
export function here() {
  const query = new URLSearchParams(location.hash.slice(1));
  const [space, state, template, after] = ["space", "state", "template", "after"].map((name) => query.get(name) ?? "");
  return { space, state: TABS.find((tab) => tab === state) ?? "ready", template, after };
}

/** @type {(place: Partial<Place>) => string} */
export const link = (place) => `#${new URLSearchParams(Object.entries(place).filter(([, value]) => value))}`;
