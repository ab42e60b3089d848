export function chooseCluster(nodes: Nodes, patience: number, signal: AbortSignal | undefined): Promise<Status>;
/** @import { Nodes } from "./nodes.js" */
/** @import { Status } from "./replies.js" */
export const STATUS: "/v1/status";
import type { Nodes } from "./nodes.js";
import type { Status } from "./replies.js";
