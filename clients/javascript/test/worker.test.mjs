import assert from "node:assert/strict";
import { once } from "node:events";
import process from "node:process";
import { describe, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";

import { Float, GiveUp, any, int, prefix, rest, string } from "tsd-client";

import { aborted, address, child, contents, never, open, proxy, refusal, until } from "./helpers.mjs";

const drain = { drain: true, backoff: [1, 5], onEvent() {} };
const jobs = (n) => Array.from({ length: n }, (_, i) => ["job", i]);
const fail = () => Promise.reject(new Error("no good"));
const PARTS_NOTE = "x [whole job in failed-part 0123456789abcdef]";

async function failOnce(space, template) {
  const tx = space.begin();
  await tx.take(template);
  await tx.abort();
}

describe("a worker", { concurrency: true }, () => {
  test("does the other jobs while one backs off", async (t) => {
    const [space, stop] = [await open(t), new AbortController()];
    await space.outMany(jobs(21));
    const options = { backoff: [3_600_000, 3_600_000], signal: stop.signal, onEvent() {} };
    const working = space.work(["job", int], (job) => (job.tuple[1] ? job.out(["done"]) : fail()), options);
    await until(async () => (await space.count(["done"])) === 20);
    stop.abort();
    assert.deepEqual(await working, { done: 20, failed: 0 });
    assert.equal(await space.count(["job", 0], { state: "delayed" }), 1);
  });

  test("spends no attempts with its idle slots, and renews the lease of a slow job", async (t) => {
    const space = await open(t);
    await space.out(["job", 0]);
    const starts = [];
    const handler = () => (starts.push(performance.now()) < 3 ? fail() : sleep(4000));
    assert.deepEqual(await space.work(["job", int], handler, { ...drain, parallel: 8, backoff: [200, 10_000], lease: 3000 }), { done: 1, failed: 0 });
    assert.equal(starts.length, 3);
    assert.ok(starts[2] - starts[0] >= 400);
  });

  for (const [signal, handler] of [
    ["SIGTERM", "new Promise((_, reject) => job.signal.addEventListener('abort', reject))"],
    ["SIGHUP", "new Promise(() => {})"],
  ]) {
    test(`counts no attempt when ${signal} stops it`, async (t) => {
      const space = await open(t);
      await space.out(["job", 0]);
      const worker = child(t, space, `await space.work(["job", tsd.int], (job) => (console.log("began"), ${handler}), { grace: 100, lease: 60_000 });`);
      await once(worker.stdout, "data");
      worker.kill(signal);
      assert.equal(await worker.ended, signal);
      assert.deepEqual((await space.readMany(["job", 0])).map((match) => match.attempts), [0]);
    });
  }

  test("lets a running job finish when it is stopped, and takes no other", async (t) => {
    const [space, stop] = [await open(t), new AbortController()];
    await space.outMany(jobs(2));
    const handler = (job) => (stop.abort(), sleep(20, undefined, { signal: job.signal }));
    assert.deepEqual(await space.work(["job", int], handler, { signal: stop.signal, grace: 60_000 }), { done: 1, failed: 0 });
    assert.deepEqual(await contents(space), [["job", 1]]);
  });

  test("gives a job up at once when its handler says so", async (t) => {
    const space = await open(t);
    await space.out(["job", 0]);
    await space.work(["job", int], (job) => Promise.reject(new GiveUp(`after ${job.attempts}`)), { ...drain, maxAttempts: 3 });
    assert.deepEqual(await contents(space), [["failed", ["job", 0], "after 0"]]);
  });

  test("does not count a job as done by a generator, which has not run", async (t) => {
    const space = await open(t);
    for (const handler of [function* () { yield; }, async function* () { yield; }]) {
      await space.out(["job", 0]);
      assert.deepEqual(await space.work(["job", int], handler, { ...drain, maxAttempts: 1 }), { done: 0, failed: 1 });
    }
  });

  test("loses only the job that kills it", async (t) => {
    const space = await open(t);
    await space.outMany(jobs(4));
    // At first the killer waits for its neighbours, so that each loses an attempt with it.
    const source = `let running = 0;
      await space.work(["job", tsd.int], async (job) => {
        if (job.attempts === 0 && ++running < 4) await new Promise(() => {});
        if (job.attempts === 0 || job.tuple[1] === 2) process.kill(process.pid, "SIGKILL");
        await new Promise((resolve) => setTimeout(resolve, 100));
        job.out(["done"]);
      }, { parallel: 4, maxAttempts: 2, lease: 2000, drain: true, onEvent() {} });
      await client.close();`;
    for (const end of ["SIGKILL", "SIGKILL", 0]) assert.equal(await child(t, space, source).ended, end);
    assert.deepEqual(await contents(space, ["failed", rest]), [["failed", ["job", 2], "it was taken 2 times and never finished"]]);
    assert.equal(await space.count(["done"]), 3);
  });

  test("works on while a last attempt waits for a slow neighbour, and holds nothing meanwhile", async (t) => {
    const space = await open(t);
    await space.outMany([["job", "slow"], ["job", "last"]]);
    await failOnce(space, ["job", "last"]);
    const blocker = space.begin();
    await blocker.take(["job", "last"]);
    const order = [];
    const handler = async ({ tuple: [, name] }) => {
      if (name === "slow") {
        await blocker.abort({ attempt: false });
        await space.out(["job", "quick"]);
        await until(() => order.includes("quick"));
        await until(async () => (await space.describe()).held === 1);
      }
      order.push(name);
    };
    assert.deepEqual(await space.work(["job", string], handler, { ...drain, parallel: 2, maxAttempts: 2 }), { done: 3, failed: 0 });
    assert.deepEqual(order, ["quick", "slow", "last"]);
  });

  test("ends an attempt at its timeout, and gives up a job whose handler will not stop", async (t) => {
    const space = await open(t);
    await space.outMany([["job", "polite"], ["job", "deaf"]]);
    const runs = [];
    const handler = (job) => (runs.push(job.tuple[1]), job.tuple[1] === "deaf" ? never : aborted(job.signal));
    await space.work(["job", string], handler, { ...drain, maxAttempts: 2, jobTimeout: 20, grace: 20 });
    assert.deepEqual(runs.sort(), ["deaf", "polite", "polite"]);
    assert.deepEqual((await contents(space)).map((letter) => letter[2]).sort(), [
      "the job timed out after 20 ms", "the job timed out after 20 ms, and its handler did not stop",
    ]);
  });

  test("sets aside jobs at the limits of size and depth, which retry restores whole", async (t) => {
    const space = await open(t);
    let deep = [];
    while (await space.out(["probe", [deep]]).catch(() => false)) deep = [deep];
    await space.takeMany(["probe", any]);
    const originals = [["job", "é".repeat((1 << 19) - 16), new Float(1)], ["job", deep, 2n ** 60n]];
    await space.outMany(originals);
    const spoil = (job) => {
      job.tuple.pop();
      throw Object.create(null);
    };
    assert.deepEqual(await space.work(["job", any, any], spoil, { ...drain, maxAttempts: 1 }), { done: 0, failed: 2 });
    assert.equal(await space.count(["failed-part", rest]), 3);
    assert.equal(await space.retry(["job", rest]), 2);
    assert.deepEqual(await contents(space), originals);
  });

  test("keeps a job's floats in its letter and its retry, though it reads them as plain numbers", async (t) => {
    const space = await open(t, address, { plainFloats: true });
    await space.out(["job", new Float(2), { size: [new Float(3)] }]);
    const seen = [];
    await space.work(["job", rest], (job) => (seen.push(job.tuple), fail()), { ...drain, maxAttempts: 1 });
    assert.deepEqual(seen, [["job", 2, { size: [3] }]]);
    assert.equal(await space.retry(["job", rest]), 1);
    assert.equal(await space.count("(job, ?float, {size: [?float]})"), 1);
  });

  test("writes no reason that would make a whole letter seem to have parts", async (t) => {
    const space = await open(t);
    await space.out(["job", 0]);
    await space.work(["job", int], () => Promise.reject(new GiveUp(PARTS_NOTE)), drain);
    assert.equal(await space.retry(["job", int]), 1);
  });

  test("leaves a letter whose parts are gone or spoilt, and retries the others", async (t) => {
    const space = await open(t);
    const spoilt = ["failed-part", "f".repeat(16), 0, 1, new Uint8Array([1])];
    const damaged = [["failed", ["job", 1], PARTS_NOTE], ["failed", ["job", 2], `x [whole job in failed-part ${spoilt[1]}]`], spoilt];
    await space.outMany([...damaged, ["failed", ["job", 3], "x"]]);
    await assert.rejects(space.retry(["job", int]), { code: "invalid", message: /retried 1 jobs, and left 2/ });
    assert.deepEqual(await contents(space), [...damaged, ["job", 3]]);
  });

  test("backs off and gives up when the node has no room for more keys", async (t) => {
    const swamped = await proxy(t, ({ url, key }, forward) => (key && /commit|abort/.test(url) ? refusal(429, "limit") : forward()));
    const space = await open(t, swamped);
    await space.out(["job", 0]);
    const summary = await space.work(["job", int], fail, { ...drain, maxAttempts: 2, signal: AbortSignal.timeout(60_000) });
    assert.deepEqual(summary, { done: 0, failed: 1 });
  });

  test("does not run a job whose lease ran out before its reply came", async (t) => {
    const direct = await open(t);
    let held = false;
    const slow = await proxy(t, async ({ url }, forward) => {
      const reply = await forward();
      if (url.endsWith("/in") && !held) await (held = until(async () => (await direct.count(["job", 0])) === 1));
      return reply;
    });
    await direct.out(["job", 0]);
    const runs = [];
    await (await open(t, slow, {}, direct.name)).work(["job", int], (job) => runs.push(job.attempts), { ...drain, lease: 2000 });
    assert.ok(runs.length > 0 && !runs.includes(0), `it ran the attempts ${runs}`);
  });

  test("lends the slot of a result that waits for room, and gives up a job though the cluster is full", async (t) => {
    const space = await open(t, process.env.TSD_SMALL_ADDRESS);
    await space.outMany([["job", "good"], ["job", "bad"]]);
    for (const size of [100_000, 5000, 100, 1]) while (await space.out(["filler", "x".repeat(size)]).catch(({ code }) => assert.equal(code, "full")));
    const events = [];
    const handler = (job) => (job.tuple[1] === "bad" ? Promise.reject(new Error("y".repeat(900))) : job.out(["done", job.attempts, "z".repeat(1000)]));
    const working = space.work(["job", string], handler, { ...drain, maxAttempts: 1, onEvent: ({ kind }) => events.push(kind) });
    await until(() => events.includes("waiting") && events.includes("failed"));
    assert.deepEqual(await contents(space, ["failed", rest]), [["failed", ["job", "bad"], "y".repeat(40)]]);
    await space.takeMany(["filler", any]);
    assert.deepEqual(await working, { done: 1, failed: 1 });
  });

  test("waits out an outage that is longer than its client's patience", async (t) => {
    const refusals = { in: 3, commit: 3 };
    const flaky = await proxy(t, ({ url }, forward) => (refusals[url.split("/").at(-1)]-- > 0 ? refusal(503, "unavailable") : forward()));
    const space = await open(t, flaky, { patience: 0 });
    await space.out(["job", 0]);
    await space.work(["job", int], (job) => job.out(["done", job.attempts]), drain);
    assert.deepEqual(await contents(space), [["done", 0]]);
  });

  test("stops a handler when it is cut off, and counts no attempt", async (t) => {
    let cut = false;
    const space = await open(t, await proxy(t, ({ url }, forward) => (cut && url.endsWith("/renew") ? forward().then(() => refusal(503, "unavailable")) : forward())));
    await space.out(["job", 0]);
    const handler = async (job) => {
      cut = !cut;
      if (cut) await aborted(job.signal).then(fail);
      job.out(["done", job.attempts]);
    };
    await space.work(["job", int], handler, { ...drain, lease: 3000 });
    assert.deepEqual(await contents(space), [["done", 0]]);
  });

  test("does not feed on its own dead letters", async (t) => {
    const space = await open(t);
    await assert.rejects(space.work([string, rest], fail, { ...drain, maxAttempts: 1 }), /would be taken again/);
    await space.out(["fa", 0]);
    await assert.rejects(space.work([prefix("fa"), rest], fail, { ...drain, maxAttempts: 1 }), /would be taken again/);
    assert.deepEqual(await contents(space), [["failed", ["fa", 0], "no good"]]);
  });
});
