"""A worker that turns each ("job", id, text) into ("result", id, TEXT), exactly once.

    pip install ./clients/python
    python3 examples/python/worker.py [ADDRESS ...]

TSD_SPACE names the space ("jobs"), and TSD_TOKEN holds a token if the cluster needs one.
Beyond loopback a token needs https:// addresses (SSL_CERT_FILE may name their authority),
or TSD_INSECURE=1 to send it in the clear.
"""

import contextlib
import os
import sys

import tsd


def shout(job: tsd.Job) -> None:
    _, number, text = job.tuple
    if not text:
        raise ValueError("there is no text")
    job.out("result", number, text.upper())


addresses = sys.argv[1:] or [f"127.0.0.1:{port}" for port in (7654, 7655, 7656)]
token = os.environ.get("TSD_TOKEN")
insecure = os.environ.get("TSD_INSECURE") == "1"
with (
    contextlib.suppress(KeyboardInterrupt),
    tsd.connect(addresses, token=token, insecure=insecure) as client,
):
    jobs = client.space(os.environ.get("TSD_SPACE", "jobs"))
    jobs.work(("job", int, str), shout, parallel=4, max_attempts=3)
