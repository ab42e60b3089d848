// A machine that is suspended: timers and performance.now stand still, and other clocks leap.
// The tests run one at a time, since they share those clocks.

import assert from "node:assert/strict";
import os from "node:os";
import process from "node:process";
import { test } from "node:test";

import { aborted, address, contents, never, open, proxy, refusal, until } from "./helpers.mjs";

/** No timer for a share of this fires while a test waits. */
const LEASE = 3_600_000;
const options = { timeout: 60_000 };

const ahead = { wall: 0, uptime: 0 };
const real = { wall: Date.now, uptime: os.uptime };
Date.now = () => real.wall() + ahead.wall;
os.uptime = () => real.uptime() + ahead.uptime / 1000;

function leap({ wall = LEASE, uptime = LEASE } = {}) {
  ahead.wall += wall;
  ahead.uptime += uptime;
}

for (const [how, clocks, skip] of [
  ["its machine was suspended", {}, false],
  ["only the wall clock shows the suspend", { uptime: 0 }, false],
  ["the wall clock was set back meanwhile", { wall: -LEASE }, process.platform !== "linux"],
]) {
  test(`a holder knows that its lock is lost when ${how}`, { ...options, skip }, async (t) => {
    const lock = await (await open(t)).lock("door", { ttl: LEASE });
    leap(clocks);
    assert.equal(lock.held, false);
    await aborted(lock.signal);
    assert.equal(lock.signal.reason.code, "lock_lost");
  });
}

test("a wall clock that is set back neither ends a lock nor brings one back", options, async (t) => {
  const lock = await (await open(t)).lock("door", { ttl: LEASE });
  const held = [-10 * LEASE, LEASE, -LEASE].map((wall) => (leap({ wall, uptime: 0 }), lock.held));
  assert.deepEqual(held, [true, false, false]);
});

test("a woken transaction hears that it has ended", options, async (t) => {
  const space = await open(t);
  const id = await space.out(["job"]);
  const tx = space.begin({ lease: LEASE });
  await tx.take(["job"]);
  await space.cancel(id, { force: true });
  leap();
  await aborted(tx.signal);
  assert.equal(tx.signal.reason.code, "tx_ended");
});

test("a woken worker that reaches no node stops its handler", options, async (t) => {
  const space = await open(t, await proxy(t, ({ url }, forward) => (url.endsWith("/renew") ? refusal(503, "unavailable") : forward())));
  await space.out(["job"]);
  const handler = async (job) => {
    leap();
    await aborted(job.signal);
    job.out([job.signal.reason.message]);
  };
  await space.work(["job"], handler, { lease: LEASE, drain: true });
  assert.deepEqual(await contents(space), [["the lease could not be renewed in time"]]);
});

for (const [route, call] of [
  ["/out", (space) => space.out([1])],
  ["/in", (space) => space.take([0])],
]) {
  test(`${route} is not sent again after a suspend that outlasted its answer`, options, async (t) => {
    const sockets = [];
    const space = await open(t, await proxy(t, ({ url, socket }, forward) => (url.endsWith(route) && sockets.push(socket) === 1 ? never : forward())));
    await (await open(t, address, {}, space.name)).out([0]);
    const refused = assert.rejects(call(space), { code: "unknown_outcome" });
    await until(() => sockets.length > 0);
    leap();
    await space.describe(); // The node answers again before the old connection is found to be broken.
    sockets[0].destroy();
    await refused;
  });
}
