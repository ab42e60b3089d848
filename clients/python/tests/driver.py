"""The Python driver of the conformance cases. ../../conformance/README.md has its protocol.

driver.py blocking|asyncio ADDRESSES
"""

import asyncio
import dataclasses
import inspect
import json
import logging
import sys

import tsd

FORMALS = {
    "any": tsd.ANY,
    "int": int,
    "float": float,
    "number": tsd.NUMBER,
    "string": str,
    "bool": bool,
    "bytes": bytes,
    "list": list,
    "map": dict,
}
READERS = {
    "int": int,
    "float": float,
    "bytes": bytes.fromhex,
    "list": lambda *items: list(read_fields(items)),
    "map": lambda *pairs: {key: read_field(field) for key, field in pairs},
    "type": FORMALS.get,
    "range": lambda *ends: tsd.Range(*read_fields(ends)),
    "prefix": tsd.Prefix,
    "regex": tsd.Regex,
    "oneof": lambda *choices: tsd.OneOf(*read_fields(choices)),
    "rest": lambda: ...,
    "mapwith": lambda *pairs: tsd.MapWith(READERS["map"](*pairs)),
}


def read_field(field):
    return READERS[field[0]](*field[1:]) if isinstance(field, list) else field


def read_fields(fields):
    return tuple(map(read_field, fields))


def read_argument(name, value):
    match name:
        case "template" | "unless" | "unique":
            return read_fields(value)
        case "tuples":
            return [read_fields(fields) for fields in value]
        case "ttl" | "delay" | "timeout" | "lease" | "job_timeout":
            return value / 1000
        case "backoff":
            return (value[0] / 1000, value[1] / 1000)
        case "id":
            return int(value)
    return value


def show_field(field):
    match field:
        case None | bool() | str():
            return field
        case int() | float():
            return [type(field).__name__, repr(field)]
        case bytes():
            return ["bytes", field.hex()]
        case list():
            return ["list", *map(show_field, field)]
    return ["map", *([key, show_field(item)] for key, item in field.items())]


def show(match):
    shown = {"id": str(match.id), "tuple": list(map(show_field, match.tuple))}
    return dataclasses.asdict(match) | shown


def handle(job):
    kind = job.tuple[1]
    if kind == "hang":
        job.cancelled.wait()
    job.out(("done", "x" * (2 << 20)) if kind == "huge" else ("done", job.tuple, job.attempts))
    if kind == "fail" or (kind == "flaky" and job.attempts < 2):
        raise ValueError("no good")
    if kind == "wordy":
        raise ValueError("é" * 2000)


async def handle_with_asyncio(job):
    if job.tuple[1] == "hang":
        await asyncio.Event().wait()
    handle(job)


async def result(returned):
    """Lets one driver serve both forms, which have the same calls."""
    return await returned if inspect.isawaitable(returned) else returned


class Driver:
    def __init__(self, client, handler):
        self.client = client
        self.handler = handler
        self.kept = {}

    async def answer(self, request):
        arguments = {name: read_argument(name, value) for name, value in request.items()}
        if "from" in arguments:
            arguments["start"] = arguments.pop("from")
        op = getattr(self, arguments.pop("op"))
        try:
            return await op(self.client.space(arguments.pop("space")), **arguments) or {}
        except tsd.Error as error:
            return {"error": error.code, "message": str(error)}

    async def out(self, space, tuples, **options):
        return {"ids": list(map(str, await result(space.out_many(tuples, **options))))}

    async def take(self, space, template, tx=None, **options):
        taker = self.kept[tx] if tx else space
        return {"matches": list(map(show, await result(taker.take_many(template, **options))))}

    async def read(self, space, template, **options):
        return {"matches": list(map(show, await result(space.read_many(template, **options))))}

    async def count(self, space, template, **options):
        return {"count": await result(space.count(template, **options))}

    async def all(self, space, template, **options):
        matches = space.all(template, **options)
        if inspect.isasyncgen(matches):
            matches = [match async for match in matches]
        return {"matches": list(map(show, matches))}

    async def renew(self, space, **arguments):
        await result(space.renew(**arguments))

    async def cancel(self, space, **arguments):
        await result(space.cancel(**arguments))

    async def spaces(self, _):
        return {"spaces": list(map(dataclasses.asdict, await result(self.client.spaces())))}

    async def begin(self, space, tx, lease):
        self.kept[tx] = space.transaction(lease=lease)

    async def commit(self, _, tx, tuples=(), **options):
        for fields in tuples:
            self.kept[tx].out(fields, **options)
        await result(self.kept[tx].commit())

    async def abort(self, _, tx, **options):
        await result(self.kept[tx].abort(**options))

    async def watch(self, space, watch, template, start):
        self.kept[watch] = await result(space.watch(template, start=start))

    async def next(self, _, watch):
        event = await result(self.kept[watch].next())
        return show(event) | {"position": self.kept[watch].position}

    async def lock(self, space, lock, name, **options):
        self.kept[lock] = space.lock(name, **options)
        acquired = await result(self.kept[lock].acquire())
        return {"token": str(self.kept[lock].token) if acquired else None}

    async def lost(self, _, lock):
        await result(self.kept[lock].wait_lost())

    async def unlock(self, _, lock):
        await result(self.kept[lock].release())

    async def work(self, space, template, **options):
        summary = await result(space.work(template, self.handler, drain=True, **options))
        return dataclasses.asdict(summary)

    async def retry(self, space, template):
        return {"count": await result(space.retry(template))}


async def main(form, addresses):
    logging.getLogger("tsd").setLevel(logging.CRITICAL)
    if form == "asyncio":
        driver = Driver(await tsd.aio.connect(addresses), handle_with_asyncio)
    else:
        driver = Driver(tsd.connect(addresses), handle)
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        print(json.dumps(await driver.answer(json.loads(line))), flush=True)
    await result(driver.client.close())


asyncio.run(main(*sys.argv[1:]))
