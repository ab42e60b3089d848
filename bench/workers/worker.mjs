// A worker whose jobs take no time, until it is killed. Usage: worker.mjs ADDRS SPACE PARALLEL
import process from "node:process";

import { connect, int, string } from "../../clients/javascript/src/index.js";

const [addrs, space, parallel] = process.argv.slice(2);
const client = await connect(addrs.split(","));
await client.space(space).work(["job", int, string], async () => {}, { parallel: Number(parallel) });
