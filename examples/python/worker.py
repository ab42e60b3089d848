#!/usr/bin/env python3
"""A worker that turns each ("job", id, text) into ("result", id, TEXT), exactly once.

    python3 worker.py [URL ...]

TSD_SPACE names the space ("jobs"), and TSD_TOKEN holds a token if the cluster
needs one. For a private authority, set SSL_CERT_FILE to its certificate.
"""

import contextlib
import http.client
import json
import os
import random
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid

LEASE = 10  # seconds for which a job stays with a worker that has died
WAIT = 20  # seconds for which one request waits for a job
PATIENCE = 90  # seconds of retrying; the cluster remembers a key for longer
MAX_ATTEMPTS = 3


class Refusal(Exception):
    """The cluster's final answer to a request."""

    def __init__(self, code, message):
        super().__init__(message)
        self.code = code


class Space:
    """One space, reached through any of the nodes."""

    def __init__(self, urls, name, token):
        self.urls = urls
        self.path = "/v1/spaces/" + urllib.parse.quote(name, safe="")
        self.headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.node = 0

    def call(self, op, wait=0, **body):
        """Runs an operation. Every try has the same key, so it takes effect once."""
        headers = {**self.headers, "Idempotency-Key": str(uuid.uuid4())}
        deadline = time.monotonic() + PATIENCE
        pause = 0.05
        while True:
            url = f"{self.urls[self.node % len(self.urls)]}{self.path}/{op}"
            request = urllib.request.Request(url, json.dumps(body).encode(), headers)
            try:
                with urllib.request.urlopen(request, timeout=wait + LEASE / 3) as reply:
                    return json.load(reply)
            except urllib.error.HTTPError as reply:
                if reply.code not in (502, 503, 504):
                    raise Refusal(**json.load(reply)["error"]) from None
                trouble = reply
            except (OSError, http.client.HTTPException) as error:
                trouble = error
            if time.monotonic() > deadline:
                raise Refusal("unavailable", f"no node answers: {trouble}")
            self.node += 1
            time.sleep(random.uniform(pause / 2, pause))
            pause = min(2 * pause, 1)


@contextlib.contextmanager
def renewing(space, tx):
    """Keeps a transaction open for as long as the work takes."""
    done = threading.Event()

    def renew():
        with contextlib.suppress(Refusal):  # the commit will hear of it too
            while not done.wait(LEASE / 3):
                space.call(f"tx/{tx}/renew")

    threading.Thread(target=renew, daemon=True).start()
    try:
        yield
    finally:
        done.set()


def work(text):
    """Stands for the real job."""
    if not text:
        raise ValueError("there is no text")
    return text.upper()


def handle(space, tx, match):
    """Commits a job's result together with its take, or gives the job back."""
    _, job, text = match["tuple"]
    try:
        with renewing(space, tx):
            outcome = ["result", job, work(text)]
    except Exception as error:
        if match["attempts"] + 1 < MAX_ATTEMPTS:
            space.call(f"tx/{tx}/abort")
            return
        outcome = ["failed", job, str(error)]
    space.call(f"tx/{tx}/commit", tuples=[outcome])
    print(outcome[0], job, flush=True)


def main():
    urls = sys.argv[1:] or [f"http://127.0.0.1:{port}" for port in (7654, 7655, 7656)]
    space = Space(urls, os.environ.get("TSD_SPACE", "jobs"), os.environ.get("TSD_TOKEN"))
    while True:
        # With a lease, the take opens a transaction: the job returns if this process dies.
        taken = space.call("in", WAIT, template="(job, ?int, ?string)", timeout=f"{WAIT}s", lease=f"{LEASE}s")
        try:
            for match in taken["matches"]:
                handle(space, taken["tx"], match)
        except Refusal as refusal:
            if refusal.code != "tx_ended":
                raise
            print("the lease ran out, and the job went back", file=sys.stderr)


if __name__ == "__main__":
    try:
        main()
    except Refusal as refusal:
        sys.exit(f"worker: {refusal}")
    except KeyboardInterrupt:
        pass
