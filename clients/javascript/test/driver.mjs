// The JavaScript driver of the conformance cases. ../../conformance/README.md has its protocol.

import { Buffer } from "node:buffer";
import { once } from "node:events";
import process from "node:process";
import { createInterface } from "node:readline";

import * as tsd from "tsd-client";

const client = await tsd.connect(process.argv[2]);
const [transactions, watchers, locks] = [new Map(), new Map(), new Map()];

const entries = (pairs) => Object.fromEntries(pairs.map(([key, field]) => [key, fromTyped(field)]));
const readers = {
  int: (digits) => (Number.isSafeInteger(Number(digits)) ? Number(digits) : BigInt(digits)),
  float: (text) => new tsd.Float(text),
  bytes: (hex) => Buffer.from(hex, "hex"),
  list: (...items) => items.map(fromTyped),
  map: (...pairs) => entries(pairs),
  type: (name) => tsd[name],
  range: (low, high) => tsd.range(fromTyped(low), fromTyped(high)),
  prefix: tsd.prefix,
  regex: tsd.regex,
  oneof: (...choices) => tsd.oneOf(...choices.map(fromTyped)),
  rest: () => tsd.rest,
  mapwith: (...pairs) => tsd.mapWith(entries(pairs)),
};
const fromTyped = (field) => (Array.isArray(field) ? readers[field[0]](...field.slice(1)) : field);
const fields = (typed) => typed?.map(fromTyped);

function toTyped(value) {
  if (typeof value === "bigint" || Number.isSafeInteger(value)) return ["int", String(value)];
  if (typeof value === "number" || value instanceof tsd.Float) return ["float", Object.is(Number(value), -0) ? "-0" : String(value)];
  if (value instanceof Uint8Array) return ["bytes", Buffer.from(value).toString("hex")];
  if (Array.isArray(value)) return ["list", ...value.map(toTyped)];
  if (value === null || typeof value !== "object") return value;
  return ["map", ...Object.entries(value).map(([key, item]) => [key, toTyped(item)])];
}

const show = (match) => ({ ...match, id: String(match.id), tuple: match.tuple.map(toTyped) });
const aborted = (signal) => signal.aborted || once(signal, "abort");

async function handle(job) {
  const kind = job.tuple[1];
  if (kind === "hang") await aborted(job.signal);
  job.out(kind === "huge" ? ["done", "x".repeat(2 << 20)] : ["done", [...job.tuple], job.attempts]);
  if (kind === "fail" || (kind === "flaky" && job.attempts < 2)) throw new Error("no good");
  if (kind === "wordy") throw new Error("é".repeat(2000));
}

const ops = {
  async out(space, { tuples, ttl, delay, unless, unique }) {
    const ids = await space.outMany(tuples.map(fields), { ttl, delay, unless: fields(unless), unique: fields(unique) });
    return { ids: ids.map(String) };
  },
  async take(space, { template, timeout, max, order, tx, group }) {
    const options = { timeout, max, order };
    const matches = tx ? transactions.get(tx).takeMany(template, { ...options, group }) : space.takeMany(template, options);
    return { matches: (await matches).map(show) };
  },
  read: async (space, { template, timeout, max, order, state }) => ({ matches: (await space.readMany(template, { timeout, max, order, state })).map(show) }),
  count: async (space, { template, state }) => ({ count: await space.count(template, { state }) }),
  async all(space, { template, state }) {
    const matches = [];
    for await (const match of space.all(template, { state })) matches.push(show(match));
    return { matches };
  },
  renew: (space, { id, ttl }) => space.renew(BigInt(id), ttl),
  cancel: (space, { id, force }) => space.cancel(BigInt(id), { force }),
  spaces: async () => ({ spaces: await client.spaces() }),
  begin: (space, { tx, lease }) => void transactions.set(tx, space.begin({ lease })),
  commit(_, { tx, tuples = [], ttl, delay }) {
    for (const tuple of tuples) transactions.get(tx).out(fields(tuple), { ttl, delay });
    return transactions.get(tx).commit();
  },
  abort: (_, { tx, delay, attempt }) => transactions.get(tx).abort({ delay, attempt }),
  watch: async (space, { watch, template, from }) => void watchers.set(watch, await space.watch(template, { from })),
  next: async (_, { watch }) => show((await watchers.get(watch).next()).value),
  async lock(space, { lock, name, ttl, timeout }) {
    locks.set(lock, await space.lock(name, { ttl, timeout }));
    return { token: locks.get(lock)?.token.toString() ?? null };
  },
  lost: async (_, { lock }) => void (await aborted(locks.get(lock).signal)),
  unlock: (_, { lock }) => locks.get(lock).unlock(),
  work: (space, { template, parallel, max_attempts: maxAttempts, backoff, job_timeout: jobTimeout, order, group }) =>
    space.work(template, handle, { parallel, maxAttempts, backoff, jobTimeout, order, group, drain: true, onEvent() {} }),
  retry: async (space, { template }) => ({ count: await space.retry(template) }),
};

async function answer(request) {
  try {
    return (await ops[request.op](client.space(request.space), { ...request, template: fields(request.template) })) ?? {};
  } catch (error) {
    if (!(error instanceof tsd.TsdError)) throw error;
    return { error: error.code, message: error.message };
  }
}

for await (const line of createInterface({ input: process.stdin })) console.log(JSON.stringify(await answer(JSON.parse(line))));
await client.close();
