import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { getEventListeners } from "node:events";
import { readFileSync } from "node:fs";
import process from "node:process";
import { describe, test } from "node:test";

import { Float, any, bytes, connect, float, int, mapWith, regex, rest, string } from "tsd-client";

import { aborted, address, child, contents, never, open, proxy, refusal, until, waiters } from "./helpers.mjs";

describe("values", { concurrency: true }, () => {
  test("a float with no fraction computes as a number, and stays a float when it is put back", async (t) => {
    const space = await open(t);
    await space.out([new Float(2), new Float(-0), 2.5, 1e300, 2, -0, "2.0"]);
    const [two, zero, ...others] = await space.take([float, float, float, float, int, int, string]);
    assert.deepEqual([two * 3, two > 1, `${two}`, JSON.stringify(two), Number(zero)], [6, true, "2", "2", -0]);
    assert.deepEqual(others, [2.5, 1e300, 2, 0, "2.0"]);
    await space.out([{ moved: [two] }]);
    assert.equal(await space.count("({moved: [?float]})"), 1);

    const plain = await open(t, address, { plainFloats: true }, space.name);
    assert.deepEqual(await plain.read([any]), [{ moved: [2] }]);
  });

  test("large ints, bytes and awkward keys come back as they went in", async (t) => {
    const space = await open(t);
    const maps = ['{"__proto__": {"admin": true}}', '{"$bytes": "AA=="}', '{"$map": {"$int": "1"}}', '{"$map": 1, "z": 2}', '{"$rest": true, "a": 1}'];
    for (const number of [1, 2n ** 63n - 1n, -(2n ** 53n), Number.MAX_SAFE_INTEGER]) {
      const tuple = [number, new Uint8Array([0, 255]), '"\\', ...maps.map((text) => JSON.parse(text))];
      await space.out(tuple);
      assert.deepEqual(await space.take(tuple, { timeout: 0 }), tuple);
    }
  });

  test("Dates, Maps, Buffers and instances become plain fields", async (t) => {
    const space = await open(t);
    const resize = new (class {
      file = "a.png";
      width = undefined;
    })();
    await space.out([new Date(0), new Map([["k", 1]]), Buffer.from("abc").subarray(1), resize]);
    assert.deepEqual(await space.take([regex(/t00/i), mapWith({}), bytes, mapWith({ file: string })], { timeout: 0 }), [
      "1970-01-01T00:00:00.000Z", { k: 1 }, new Uint8Array([98, 99]), { file: "a.png" },
    ]);
  });

  test("what cannot be a field or an option is refused, and nothing is put", async (t) => {
    const space = await open(t);
    for (const field of [undefined, NaN, 2n ** 63n, "\ud800", String, Promise.resolve(), new Set([1]), new Array(1), new Map([[1, 1]]), int]) {
      await assert.rejects(space.outMany([["good"], [field]]), { code: "invalid" });
    }
    for (const options of [{ dealy: 1 }, { ttl: "1s" }, { delay: -1 }, { signal: {} }, 5]) await assert.rejects(space.out([1], options), { code: "invalid" });
    const circle = [];
    circle.push(circle);
    for (const field of [circle, "x".repeat(33 << 20)]) await assert.rejects(space.out([field]), { code: "too_large" });
    assert.deepEqual(await contents(space), []);
  });

  test("any name can be a space's", async (t) => {
    const { client } = await open(t);
    const names = [".", "..", "/", "a/b?c#%"];
    for (const name of names) await client.space(name).out([name]);
    for (const name of names) assert.deepEqual(await client.space(name).takeMany([rest]).then((matches) => matches.map((m) => m.tuple)), [[name]]);
  });

  test("eval puts its functions' results, or nothing if one fails", async (t) => {
    const space = await open(t);
    await space.eval(["sum", async () => 1 + 2]);
    await assert.rejects(space.eval([aborted, () => Promise.reject(new Error("no good"))]), /no good/);
    assert.deepEqual(await contents(space), [["sum", 3]]);
  });
});

describe("failures", { concurrency: true }, () => {
  test("each write takes effect once, though its first reply is lost", async (t) => {
    const seen = new Set();
    const lossy = await proxy(t, async ({ url, body }, forward) => {
      const reply = await forward();
      return seen.has(url + body) ? reply : void seen.add(url + body);
    });
    const space = await open(t, lossy);
    await space.outMany([[1], [2], [3]]);
    assert.deepEqual(await space.take([int]), [1]);
    await space.transaction(async (tx) => tx.out(["got", ...(await tx.take([int]))]));
    assert.deepEqual(await contents(space), [[3], ["got", 2]]);
  });

  test("a node that hangs is left, with the take that waited there", async (t) => {
    let hung = false;
    const hanging = await proxy(t, async (_, forward) => {
      const reply = await forward();
      return hung ? never : reply;
    });
    const space = await open(t, [hanging, address]);
    const taken = space.take([int]);
    await waiters(space, 1);
    hung = true;
    await (await open(t, address, {}, space.name)).outMany([[1], [2]]);
    assert.deepEqual(await taken, [1]);
    assert.deepEqual(await contents(space), [[2]]);
  });

  test("the nodes that the cluster names serve when the given one fails", async (t) => {
    let dead = false;
    const space = await open(t, await proxy(t, (_, forward) => !dead && forward()), { discover: true });
    dead = true;
    assert.equal(await space.count([rest]), 0);
    const { value } = await space.client.membership().next();
    assert.deepEqual(value.added.map((member) => member.addr), [address]);
  });

  test("an error says whether the write may have happened", async (t) => {
    let replies = [];
    const scripted = await proxy(t, ({ url }, forward) => (replies.length > 0 && url !== "/healthz" ? replies.shift() : forward()));
    const space = await open(t, scripted, { patience: 0 });
    replies = [refusal(503, "unavailable")];
    await assert.rejects(space.out([1]), { code: "unavailable" });
    for (const reply of [undefined, refusal(503, "unknown_outcome"), { statusCode: 502, body: "<h1>Bad Gateway</h1>" }]) {
      replies = [reply, reply];
      await assert.rejects(space.out([1]), { code: "unknown_outcome" });
      await assert.rejects(space.count([1]), { code: "unavailable" });
    }
    const patient = await open(t, scripted);
    for (const early of [refusal(401, "unauthenticated"), refusal(429, "limit"), refusal(500, "internal")]) {
      replies = [undefined, early];
      await assert.rejects(patient.out([1]), { code: "unknown_outcome" });
    }
  });

  test("a take that is aborted takes nothing, even if its request arrives later", async (t) => {
    let late;
    const space = await open(t, await proxy(t, (request, forward) => (request.url.endsWith("/in") && !late ? (late = request) && never : forward())));
    const stop = new AbortController();
    const taken = space.take([int], { signal: stop.signal });
    await until(() => late);
    stop.abort(new Error("enough"));
    await assert.rejects(taken, /enough/);
    await space.out([1]);
    await fetch(`http://${address}${late.url}`, { method: "POST", headers: { "idempotency-key": late.key }, body: late.body });
    assert.deepEqual(await contents(space), [[1]]);
  });

  test("a take that is aborted too late, or whose reply is overdue, returns its tuple", async (t) => {
    const [seen, stop] = [new Set(), new AbortController()];
    const slow = await proxy(t, async ({ url, key }, forward) => {
      const reply = await forward();
      if (!url.endsWith("/in") || seen.has(key)) return reply;
      seen.add(key);
      stop.abort();
      return never;
    });
    const space = await open(t, slow);
    await space.outMany([[1], [2], [3]]);
    assert.deepEqual(await space.take([int], { signal: stop.signal }), [1]);
    assert.deepEqual(await space.take([int], { timeout: 50 }), [2]);
    assert.deepEqual(await contents(space), [[3]]);
  });

  test("a take goes on in a transaction when the cluster has no room for its answer", async (t) => {
    const space = await open(t, await proxy(t, ({ url, body }, forward) => (url.endsWith("/in") && !body.includes("lease") ? refusal(429, "limit") : forward())));
    await space.out([1]);
    assert.deepEqual(await space.take([int]), [1]);
    assert.deepEqual(await contents(space), []);
  });

  test("a watch goes on where its connection broke", async (t) => {
    const sockets = [];
    const space = await open(t, await proxy(t, ({ url, socket }, forward) => (url.includes("/watch") && sockets.push(socket), forward())));
    await space.outMany([[0], [1]]);
    const seen = [];
    for await (const { tuple } of await space.watch([int], { from: "existing" })) {
      if (seen.push(...tuple) === 6) break;
      sockets.at(-1).destroy();
      await space.out([seen.length + 1]);
    }
    assert.deepEqual(seen, [0, 1, 2, 3, 4, 5]);
    assert.ok(sockets.length > 1);
  });

  test("a transaction keeps each out's own timing, and hears when it is lost", async (t) => {
    const space = await open(t);
    await space.transaction((tx) => [{ delay: 60_000 }, {}, { ttl: 60_000 }].forEach((timing, i) => tx.out([i], timing)));
    const matches = await space.readMany([int], { state: "any" });
    assert.deepEqual(matches.map(({ state, ttl }) => [state, ttl > 0]), [["delayed", false], ["ready", false], ["ready", true]]);
    const lost = space.transaction(async (tx) => {
      await space.cancel((await tx.takeMany([1]))[0].id, { force: true });
      await aborted(tx.signal);
    }, { lease: 3000 });
    await assert.rejects(lost, { code: "tx_ended" });
  });

  test("a lock is lost by the holder's own clock when no renewal is answered", async (t) => {
    let cut = false;
    const space = await open(t, await proxy(t, ({ url }, forward) => (cut && url.endsWith("/renew") ? never : forward())));
    const held = space.withLock("backup", (lock) => {
      cut = true;
      return aborted(lock.signal);
    }, { ttl: 2000 });
    await assert.rejects(held, { code: "lock_lost" });
  });

  for (const [trouble, reply] of [
    ["there are too many watches", refusal(429, "limit")],
    ["its watch falls behind", refusal(410, "behind")],
  ]) {
    test(`a contender for a lock keeps its place when ${trouble}`, async (t) => {
      let refused = 0;
      // A place is a tuple, and each is put under a key of its own.
      const places = new Set();
      const space = await open(t, await proxy(t, ({ url, key }, forward) => {
        if (url.endsWith("/out")) places.add(key);
        return url.includes("/watch") ? (refused++, reply) : forward();
      }));
      const holder = await space.lock("backup");
      const release = until(() => refused > 0).then(() => holder.unlock());
      const [next] = await Promise.all([space.lock("backup"), release]);
      assert.equal(places.size, 2);
      assert.ok(next.token > holder.token);
    });
  }

  test("a lock is passed on when the node has no room for more keys", async (t) => {
    const space = await open(t, await proxy(t, ({ url, key }, forward) => (key && url.endsWith("/cancel") ? refusal(429, "limit") : forward())));
    await space.withLock("backup", () => {}, { ttl: 3_600_000 });
    assert.deepEqual(await contents(space), []);
  });

  test("membership reports a later epoch, whatever its view", async (t) => {
    let status = { cluster: "c", cluster_version: 3, epoch: 1, view: 9, nodes: [{ id: "a", addr: address, state: "live" }], history: [] };
    const { client } = await open(t, await proxy(t, () => ({ statusCode: 200, body: JSON.stringify(status) })));
    const changes = client.membership({ signal: AbortSignal.timeout(60_000) });
    await changes.next();
    status = { ...status, epoch: 2, view: 1, nodes: [{ id: "b", addr: address, state: "live" }] };
    assert.deepEqual((await changes.next()).value?.added, [{ id: "b", addr: address }]);
  });

  test("closing lets go of everything, and the process exits by itself", async (t) => {
    const space = await open(t);
    await space.out(["job"]);
    const { ended } = child(t, space, `
      const waits = [space.take(["never"]).catch((error) => error.code), space.work(["idle"], () => {}), (await space.watch(["x"])).next()];
      await space.begin({ lease: 3_600_000 }).take(["job"]);
      await space.lock("backup", { ttl: 3_600_000 });
      await client.close();
      if ((await Promise.all(waits))[0] !== "closed") process.exitCode = 1;`);
    assert.equal(await ended, 0);
    assert.deepEqual(await space.readMany([rest]).then((matches) => matches.map((match) => match.tuple)), [["job"]]);
  });

  test("TLS and tokens are checked when connecting", async (t) => {
    const { TSD_GUARDED_ADDRESS: guarded, TSD_KEYS: keys } = process.env;
    const [tls, token] = [{ ca: readFileSync(`${keys}/ca.pem`) }, readFileSync(`${keys}/admin.token`, "utf8")];
    assert.equal(await (await open(t, guarded, { tls, token })).count([rest]), 0);
    await assert.rejects(connect(guarded, { tls, token: "wrong" }), { code: "unauthenticated" });
    await assert.rejects(connect(guarded, { tls: true, token, patience: Infinity }), /certificate/);
    await assert.rejects(connect(`http://${guarded}`, { tls, token }), { code: "invalid" });
  });
});

test("a file's name is not taken for an authority", async () => {
  for (const tls of ["ca.pem", { ca: "ca.pem" }]) await assert.rejects(connect(address, { tls, patience: 0 }), { code: "invalid", message: /readFileSync/ });
});

describe("crowds", () => {
  test("no tuple is lost when aborts race with outs", async (t) => {
    const space = await open(t);
    const takes = Array.from({ length: 40 }, (_, i) => space.take([int], { signal: AbortSignal.timeout(i * 3) }).catch(({ name }) => assert.equal(name, "TimeoutError")));
    for (let i = 0; i < 40; i++) await space.out([i]);
    const tuples = [...(await Promise.all(takes)).filter(Boolean), ...(await contents(space))];
    assert.deepEqual(tuples.flat().sort((a, b) => a - b), [...Array(40).keys()]);
  });

  test("a burst of calls shares a bounded number of connections, and one listener on its signal", async (t) => {
    const sockets = new Set();
    const space = await open(t, await proxy(t, ({ url, socket }, forward) => (url.endsWith("/out") && sockets.add(socket), forward())));
    const { signal } = new AbortController();
    const ids = await Promise.all(Array.from({ length: 300 }, (_, i) => space.out([i], { signal })));
    assert.equal(new Set(ids).size, 300);
    assert.ok(sockets.size <= 128, `${sockets.size} connections`);
    assert.equal(getEventListeners(signal, "abort").length, 1);
  });
});
