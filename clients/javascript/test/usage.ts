// This is compiled and never run. It shows that templates give their matches a type.

import { connect, int, int64, mapWith, oneOf, range, rest, string, type Field, type Lock } from "tsd-client";

const jobs = (await connect()).space("jobs");

const [, n] = await jobs.take(["square", int]);
n satisfies number;
// @ts-expect-error A take with a timeout may find nothing.
const [, late] = await jobs.take(["square", int], { timeout: 5000 });
// @ts-expect-error This int may be a BigInt.
(await jobs.read(["id", int64]))[1] satisfies number;
// @ts-expect-error The option is misspelt.
await jobs.out(["square", 7], { dealy: 1500 });

const [size, { file }, ...others] = await jobs.read([oneOf("small", "large"), mapWith({ file: string }), range(1, 9), rest]);
size satisfies "small" | "large";
file satisfies string;
others satisfies [number, ...Field[]];
(await jobs.take("(square, ?int)")) satisfies Field[];

await jobs.work(["square", int], async (job) => job.out(["squared", job.tuple[1] ** 2]), { parallel: 4, drain: true });
// @ts-expect-error The field is a number.
await jobs.work(["square", int], (job) => job.tuple[1].toUpperCase());

for await (const event of await jobs.watch(["name", string])) event.tuple[1] satisfies string;
(await jobs.lock("backup")) satisfies Lock;
