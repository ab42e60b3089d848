// Keeps the page up to date, and says when it cannot.

import { Refusal, get, keepTo, pause, setToken, token } from "./api.js";
import { showCluster } from "./cluster.js";
import { confirmed } from "./confirm.js";
import { byId, input, onSubmit, say } from "./dom.js";
import { clock, visible } from "./format.js";
import { addSample } from "./load.js";
import { here } from "./place.js";
import { restartPolls } from "./poll.js";
import { enterSpace } from "./space.js";
import "./spaces.js";
import "./tools.js";

/** How long the node may take over what it knows by itself, in milliseconds. */
const TIMEOUT = 3000;

let lastHeard = new Date();

async function refreshNode() {
  try {
    /** @type {[import("./cluster.js").Status, import("./load.js").Stats]} */
    const [status, stats] = await Promise.all([get("v1/status", TIMEOUT), get("v1/stats", TIMEOUT)]);
    keepTo(status.cluster);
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
  if (error instanceof Refusal && error.code === "wrong_cluster") warn(`${location.host} is now in another cluster. Reload the page to see that one.`);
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

/** This is no poll, whose pauses grow when answers are slow: a node's return should show at once. */
async function followNode() {
  for (;;) {
    if (!document.hidden) await refreshNode();
    await pause(1000);
  }
}

function navigate() {
  const { space } = here();
  document.title = space ? `${visible(space)} · tsd` : `tsd ${location.host}`;
  byId("overview").hidden = space !== "";
  byId("one-space").hidden = space === "";
  enterSpace();
  restartPolls();
}

onSubmit("signin", async () => {
  // A page is a secure context if it came by TLS, or from loopback.
  const question = "This page came without TLS, so anyone on the network could read the token. Send it in clear?";
  if (!isSecureContext && !(await confirmed("Send", question, location.host))) return;
  // A header cannot carry anything else, and no token has it.
  setToken(input("token").value.trim().replace(/[^!-~]/g, "?"));
  input("token").value = "";
  restartPolls();
  return refreshNode();
});

addEventListener("hashchange", navigate);
navigate();
followNode();
