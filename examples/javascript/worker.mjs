// A worker that turns each ("job", id, text) into ("result", id, TEXT), exactly once.
//
//     node worker.mjs [ADDRESS,...]
//
// TSD_TOKEN holds a token if the cluster needs one. Beyond loopback a token needs https://
// addresses (NODE_EXTRA_CA_CERTS may name their authority), or TSD_INSECURE=1 to send it
// in the clear. Ctrl-C gives the jobs in progress back.

import process from "node:process";

import { connect, int64, string } from "tsd-client";

const client = await connect(process.argv[2], { token: process.env.TSD_TOKEN, insecure: process.env.TSD_INSECURE === "1" });
await client.space("jobs").work(
  ["job", int64, string],
  async (job) => {
    const [, id, text] = job.tuple;
    if (!text) throw new Error("there is no text");
    job.out(["result", id, text.toUpperCase()]);
  },
  { parallel: 4, maxAttempts: 3 },
);
await client.close();
