"""A worker whose jobs take no time, until it is killed. Usage: worker.py ADDRS SPACE PARALLEL."""

import sys

import tsd


def main(addrs: str, space: str, parallel: str) -> None:
    with tsd.connect(addrs) as client:
        client.space(space).work(("job", int, str), lambda _job: None, parallel=int(parallel))


if __name__ == "__main__":
    main(*sys.argv[1:])
