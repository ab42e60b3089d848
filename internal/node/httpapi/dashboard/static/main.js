// Keeps the page up to date, and says when it cannot.

import { Refusal, get, pause, setToken, token } from "./api.js";
import { showCluster } from "./cluster.js";
import { byId, input, onSubmit, say } from "./dom.js";
import { clock } from "./format.js";
import { addSample } from "./plots.js";
import { refreshSpaces } from "./spaces.js";
import { refreshPlacement } from "./tuples.js";

/** How long the node may take over what it knows by itself, in milliseconds. */
const PATIENCE = 3000;

let lastHeard = new Date();

async function refreshNode() {
  try {
    /** @type {[import("./cluster.js").Status, import("./plots.js").Stats]} */
    const [status, stats] = await Promise.all([get("v1/status", PATIENCE), get("v1/stats", PATIENCE)]);
    lastHeard = new Date();
    askForToken(false);
    byId("main").classList.remove("stale");
    warn([status.trouble, status.clash].filter(Boolean).join(" · "));
    showCluster(status, stats);
    addSample(stats);
  } catch (error) {
    if (error instanceof Refusal && error.code === "unauthenticated") showSignedOut();
    else showLost(error);
  }
}

/** @type {(message: string) => void} */
function warn(message) {
  say("alert", message);
  byId("alert").hidden = message === "";
}

/** @type {(error: unknown) => void} */
function showLost(error) {
  const why = error instanceof Refusal ? `: ${error.message}` : "";
  warn(`Lost contact with ${location.host}${why}. This is how things stood at ${clock(lastHeard)}. Trying again…`);
  say("health", "No contact", "bad");
  byId("main").classList.add("stale");
}

function showSignedOut() {
  warn("");
  say("health", "Signed out");
  say("signin-note", token() ? "That token is not one of this cluster's." : "", "bad");
  askForToken(true);
}

/** @type {(ask: boolean) => void} */
function askForToken(ask) {
  const appears = ask && byId("signin").hidden;
  byId("signin").hidden = !ask;
  byId("main").hidden = ask;
  if (appears) input("token").focus();
}

/**
 * Refreshes while the page can be seen. A slow answer delays the next question.
 * @type {(interval: number, refresh: () => Promise<unknown>) => Promise<void>}
 */
async function every(interval, refresh) {
  for (;;) {
    if (!document.hidden) await refresh();
    await pause(interval);
  }
}

onSubmit("signin", () => {
  // A header cannot carry anything else, and no token has it.
  setToken(input("token").value.trim().replace(/[^!-~]/g, "?"));
  input("token").value = "";
  return Promise.all([refreshNode(), refreshSpaces(), refreshPlacement()]);
});

every(1000, refreshNode);
every(2000, () => Promise.all([refreshSpaces(), refreshPlacement()]));
