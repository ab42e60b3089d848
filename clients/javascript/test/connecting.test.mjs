// Which cluster a client accepts, and where its token goes.

import assert from "node:assert/strict";
import process from "node:process";
import { describe, test } from "node:test";

import { connect, rest } from "tsd-client";

import { isLoopback, parseAddress } from "../src/endpoint.js";
import { address, never, open, proxy, refusal } from "./helpers.mjs";

/** A node of a second cluster. */
const other = process.env.TSD_SMALL_ADDRESS;

const answer = (reply) => ({ statusCode: 200, body: JSON.stringify(reply) });
const statusAt = async (node) => (await fetch(`http://${node}/v1/status`)).json();
const version2 = (binary) => answer({ cluster: "c", cluster_version: 2, nodes: [{ addr: address, version: binary }], history: [] });
const inNoCluster = () => answer({ cluster: "", cluster_version: 0, nodes: [], history: [] });
/** Returns an address that is not loopback by its looks, and still leads only to the proxy. */
const beyondLoopback = (proxied) => proxied.replace("127.0.0.1", "0.0.0.0");
const UPGRADE = { code: "unsupported", message: /upgrade the servers first/ };

describe("versions", { concurrency: true }, () => {
  test("an old cluster is refused at once", async (t) => {
    let requests = 0;
    await assert.rejects(open(t, await proxy(t, () => (requests++, version2(2)))), UPGRADE);
    assert.equal(requests, 1);
  });

  test("a cluster that is about to raise its version is waited for", async (t) => {
    let requests = 0;
    const space = await open(t, await proxy(t, (_, forward) => (requests++ < 3 ? version2(3) : forward())));
    assert.equal(await space.count([rest]), 0);
  });

  test("a cluster that stays half upgraded is refused", async (t) => {
    await assert.rejects(open(t, await proxy(t, () => version2(3)), { patience: 500 }), UPGRADE);
  });

  for (const route of ["/in", "/commit", "/count"]) {
    test(`a worker stops when ${route} is unsupported`, async (t) => {
      const space = await open(t, await proxy(t, ({ url }, forward) => (url.endsWith(route) ? refusal(501, "unsupported") : forward())));
      await space.out(["job"]);
      await assert.rejects(space.work(["job"], () => {}, { drain: true, signal: AbortSignal.timeout(60_000) }), { code: "unsupported" });
    });
  }
});

describe("two clusters", { concurrency: true }, () => {
  test("their addresses are refused together", async (t) => {
    const names = [address, (await statusAt(address)).cluster, other, (await statusAt(other)).cluster];
    await assert.rejects(open(t, [address, other]), { code: "invalid", message: new RegExp(names.join(".*")) });
  });

  test("addresses that are dead, hung or in no cluster do not count", async (t) => {
    const others = await Promise.all([() => {}, () => never, (_, forward) => forward()].map((meddle) => proxy(t, meddle)));
    const space = await open(t, [await proxy(t, inNoCluster), address, ...others]);
    assert.equal(await space.count([rest]), 0);
  });

  test("a node that stays in no cluster is named", async (t) => {
    await assert.rejects(open(t, await proxy(t, inNoCluster), { patience: 0 }), { code: "unavailable", message: /in no cluster yet/ });
  });

  test("a lock is not had twice when an address passes to the other", async (t) => {
    let node = address;
    const holder = await open(t);
    const contender = await open(t, [await proxy(t, (_, forward) => forward(node)), address], {}, holder.name);
    await holder.lock("door");
    node = other;
    assert.equal(await contender.count(["lock", rest]), 1);
    assert.equal(await contender.lock("door", { timeout: 0 }), undefined);
  });

  test("the other is named when no node is left", async (t) => {
    let node = address;
    const moved = await proxy(t, (_, forward) => forward(node));
    const last = await proxy(t, (_, forward) => (node === address ? forward() : refusal(503, "unavailable")));
    const space = await open(t, [moved, last], { patience: 0 });
    node = other;
    await assert.rejects(space.out([1]), { code: "unavailable", message: new RegExp(`${moved}: .* not in the cluster`) });
  });

  test("the other's status is passed over", async (t) => {
    let foreign = false;
    const careless = await proxy(t, async (_, forward) => (foreign ? answer(await statusAt(other)) : forward()));
    const { client } = await open(t, careless, { discover: true });
    foreign = true;
    const { value } = await client.membership().next();
    assert.deepEqual(value.members.map((member) => member.addr), [address]);
  });
});

describe("a token", { concurrency: true }, () => {
  const token = "secret";

  test("goes beyond loopback in the clear only if that is allowed", async (t) => {
    const seen = [];
    const near = await proxy(t, ({ headers }, forward) => (seen.push(headers.authorization), forward()));
    const far = beyondLoopback(near);
    for (const addresses of [far, [near, far], [`https://${near}`, far]]) {
      await assert.rejects(open(t, addresses, { token }), { code: "invalid", message: /tls.*insecure: true/ });
    }
    await assert.rejects(connect(far, { token, insecure: "false" }), { code: "invalid" });
    await open(t, far);
    await open(t, far, { token, insecure: true });
    assert.deepEqual(seen, [undefined, "Bearer secret"]);
  });

  test("goes neither to a learned address nor after a redirect", async (t) => {
    let requests = 0;
    const member = beyondLoopback(await proxy(t, (_, forward) => (requests++, forward())));
    let reply = answer({ ...(await statusAt(address)), nodes: [{ addr: member }] });
    const space = await open(t, await proxy(t, () => reply), { token, discover: true, patience: 0 });
    reply = { statusCode: 307, location: `http://${member}/` };
    await assert.rejects(space.count([rest]), /307/);
    reply = undefined;
    await assert.rejects(space.count([rest]), { code: "unavailable", message: new RegExp(`${member} in the clear`) });
    assert.equal(requests, 0);
  });

  test("knows loopback by the address alone", () => {
    const near = ["127.0.0.1", "127.200.0.9:1", "::1", "[::1]:1", "LocalHost"];
    const far = ["0.0.0.0", "::", "128.0.0.1", "127.0.0.1.example", "localhost.example", "http://127.0.0.1@a.example"];
    assert.deepEqual([...near, ...far].filter((each) => isLoopback(parseAddress(each, false))), near);
  });
});
