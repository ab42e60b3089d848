// Draws the nodes, the buckets' condition and the timeline of views.

import { byId, fact, html, render, say, svg } from "./dom.js";
import { bytes, clock, counted, number, visible } from "./format.js";

/**
 * @typedef {object} Member
 * @property {string} id
 * @property {string} addr
 * @property {string} state
 * @property {string} role
 * @property {number} version
 * @property {string} [trouble]
 * @property {boolean} manager
 * @property {number} copies
 * @property {number} primaries
 * @property {number} incoming
 * @property {number} copied_bytes
 * @property {number} total_bytes
 */
/** @typedef {{view: number, reason: string, time?: string}} Change */
/**
 * @typedef {object} Status
 * @property {string} node
 * @property {string} addr
 * @property {string} release
 * @property {string} [trouble]
 * @property {string} [clash]
 * @property {string} cluster
 * @property {number} cluster_version
 * @property {number} view
 * @property {string} manager_leader
 * @property {{consensus: string, replicas: number, servers: number, quorum: string}} settings
 * @property {Member[]} nodes
 * @property {number} survives
 * @property {{total: number, short: number, moving: number, unavailable: number, read_only: number}} buckets
 * @property {Change[]} history
 */

/** @type {Record<string, string>} */
const TONES = { live: "good", joining: "warn", parked: "warn", undead: "warn", down: "bad", unreachable: "bad" };

/** @type {(status: Status, stats: import("./load.js").Stats) => void} */
export function showCluster(status, stats) {
  const cluster = status.cluster ? `cluster ${status.cluster}` : "in no cluster yet";
  say("identity", [status.addr, cluster, status.release].filter(Boolean).join(" · "));
  say("health", ...health(status));
  say("settings", status.cluster && settings(status));
  render(byId("facts"), facts(status, stats));
  render(byId("nodes"), status.nodes.map((node) => card(node, status)));
  render(byId("timeline"), status.history.map(change).reverse());
}

/**
 * Names the worst of the cluster's troubles.
 * @type {(status: Status) => [text: string, tone: string]}
 */
function health({ cluster, trouble, manager_leader, buckets, nodes }) {
  const down = nodes.filter((node) => node.state === "down").length;
  const troubled = nodes.filter((node) => node.trouble && node.state !== "killed").length;
  if (!cluster) return ["Waiting for a cluster", "warn"];
  if (buckets.unavailable) return [`${counted(buckets.unavailable, "bucket")} unavailable`, "bad"];
  if (buckets.read_only) return [`${counted(buckets.read_only, "bucket")} read-only`, "bad"];
  if (trouble) return ["This node cannot serve", "bad"];
  if (!manager_leader) return ["No manager leader", "warn"];
  if (down) return [`${counted(down, "node")} down`, "warn"];
  if (troubled) return [`${counted(troubled, "node")} in trouble`, "warn"];
  if (buckets.short) return [`${counted(buckets.short, "bucket")} short of copies`, "warn"];
  if (buckets.moving) return [`Moving ${counted(buckets.moving, "bucket")}`, "warn"];
  return ["Healthy", "good"];
}

/** @type {(status: Status) => string} */
function settings({ settings: { consensus, replicas, servers, quorum }, buckets, cluster_version }) {
  const parts = [`version ${cluster_version}`, counted(buckets.total, "bucket"), `replicas ${replicas || "all"}`, servers && `servers ${servers}`];
  return [...parts, `quorum ${quorum}`, consensus].filter(Boolean).join(" · ");
}

/** @type {(status: Status, stats: import("./load.js").Stats) => Element[]} */
function facts({ view, survives, buckets }, stats) {
  return [
    fact("View", number(view)),
    fact("Nodes it can lose", number(survives)),
    fact("Short of copies", number(buckets.short), buckets.short ? "warn" : ""),
    fact("Buckets moving", number(buckets.moving), buckets.moving ? "warn" : ""),
    fact("Unavailable", number(buckets.unavailable), buckets.unavailable ? "bad" : ""),
    fact("Data held here", bytes(stats.bytes), stats.bytes > 0.9 * stats.max_bytes && stats.max_bytes ? "bad" : ""),
  ];
}

/** @type {(node: Member, status: Status) => Element} */
function card(node, status) {
  const vote = node.addr === status.manager_leader && node.manager ? "leader" : node.manager && "voter";
  const roles = [node.role !== "manager" && "server", vote || (node.role === "manager" && "manager"), node.version && `version ${node.version}`];
  const share = `${number(node.primaries)} primary of ${number(node.copies)}`;
  return html(
    "li",
    { class: `node ${node.state} ${node.trouble && node.state === "live" ? "warn" : (TONES[node.state] ?? "")}`, title: `node ${node.id}` },
    ring(node, status.buckets.total),
    html(
      "div",
      {},
      html("a", { href: `//${node.addr}/` }, node.addr),
      html("small", {}, roles.filter(Boolean).join(" · ")),
      html("small", {}, node.copies ? share : "no buckets"),
      html("p", {}, html("span", { class: "chip" }, node.state), node.id === status.node && html("span", { class: "legend" }, " this node")),
      // A kill needs the manager's leader.
      node.state === "down" && Boolean(status.manager_leader) && html("small", { class: "hint" }, `If it will not return, run tsctl kill ${node.id}`),
    ),
    node.trouble ? html("p", { class: "trouble" }, visible(node.trouble)) : false,
    node.incoming > 0 && progress(node),
  );
}

/** @type {(node: Member, total: number) => Element} */
function ring({ copies, primaries, incoming }, total) {
  const circle = { cx: 30, cy: 30, r: 26, pathLength: total || 1, transform: "rotate(-90 30 30)" };
  /** @type {(series: string, length: number) => Element} */
  const arc = (series, length) => svg("circle", { ...circle, class: series, "stroke-dasharray": `${length} ${total + 1}` });
  return svg(
    "svg",
    { viewBox: "0 0 60 60", "aria-hidden": "true" },
    svg("circle", circle),
    arc("c", copies + incoming),
    arc("b", copies),
    arc("a", primaries),
    svg("text", { x: 30, y: 35 }, String(copies)),
  );
}

/** @type {(node: Member) => Element} */
function progress({ incoming, copied_bytes: value, total_bytes: max }) {
  const amount = max ? `${bytes(value)} of ${bytes(max)}` : "";
  return html("label", {}, `Copying ${counted(incoming, "bucket")}`, html("small", {}, amount), html("progress", max ? { value, max } : {}));
}

/** @type {(change: Change) => Element} */
function change({ view, reason, time }) {
  return html(
    "li",
    {},
    html("b", {}, String(view)),
    html("span", {}, reason),
    time !== undefined && html("time", { datetime: time, title: time }, clock(new Date(time))),
  );
}
