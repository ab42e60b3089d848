// What the tests share. javascript_test.go starts the clusters, and names them in the environment.

import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import process from "node:process";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

import { connect, rest } from "tsd-client";

export const address = process.env.TSD_ADDRESS;

/** Returns a new space, through a client that closes with the test. */
export async function open(t, addresses = address, options = {}, name = randomUUID()) {
  const client = await connect(addresses, { discover: false, ...options });
  t.after(() => client.close());
  return Object.assign(client.space(name), { client });
}

export async function until(condition) {
  for (const deadline = Date.now() + 60_000; !(await condition()); await sleep(20)) {
    if (Date.now() > deadline) throw new Error(`this never came true: ${condition}`);
  }
}

export const waiters = (space, n) => until(async () => (await space.describe()).waiters === n);
export const aborted = (signal) => signal.aborted || once(signal, "abort");
export const contents = async (space, template = [rest]) => (await space.readMany(template, { state: "any" })).map((match) => match.tuple);
export const never = new Promise(() => {});

/**
 * Starts a proxy to the node, and returns its address. For each request, meddle gets the
 * request and a function that passes it on, to the node or to another address.
 * It returns a reply, or nothing to hang up.
 */
export async function proxy(t, meddle) {
  const server = http.createServer(async (incoming, outgoing) => {
    const request = { url: incoming.url, headers: incoming.headers, key: incoming.headers["idempotency-key"], socket: incoming.socket, body: await text(incoming) };
    const forward = (node = address) =>
      new Promise((resolve) => {
        const upstream = http.request(`http://${node}${incoming.url}`, { method: incoming.method, headers: incoming.headers }, resolve);
        outgoing.on("close", () => upstream.destroy());
        upstream.on("error", () => resolve()).end(request.body);
      });
    const reply = await meddle(request, forward);
    if (!reply) return outgoing.destroy();
    outgoing.writeHead(reply.statusCode, reply.location && { location: reply.location });
    if (!reply.pipe) return outgoing.end(reply.body);
    reply.on("error", () => outgoing.destroy()).pipe(outgoing);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return `127.0.0.1:${server.address().port}`;
}

export const refusal = (statusCode, code, message = code) => ({ statusCode, body: JSON.stringify({ error: { code, message } }) });

/** Runs a module in a process of its own, in which `tsd`, `client` and `space` are ready. */
export function child(t, space, source) {
  const head = `import * as tsd from "tsd-client";
    const client = await tsd.connect(${JSON.stringify(address)}), space = client.space(${JSON.stringify(space.name)});`;
  const options = { cwd: new URL(".", import.meta.url), stdio: ["ignore", "pipe", "inherit"] };
  const running = spawn(process.execPath, ["--input-type=module", "-e", head + source], options);
  t.after(() => running.kill("SIGKILL"));
  return Object.assign(running, { ended: once(running, "exit").then(([status, signal]) => signal ?? status) });
}
