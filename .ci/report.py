"""Reads `go test -json`, and prints each package's result and what went wrong.

It exits 1 if a test failed or was skipped, or if none passed.
"""

import collections
import json
import sys

output = collections.defaultdict(list)  # by package and test, until the test ends
passed = 0
wrong = []

for line in sys.stdin:
    if not line.startswith("{"):
        print(line, end="")
        continue
    event = json.loads(line)
    action, package, test = event["Action"], event.get("Package"), event.get("Test")
    if action == "build-output":
        print(event["Output"], end="")
    elif action == "output":
        output[package, test].append(event["Output"])
    elif action == "fail" or (action == "skip" and test):
        wrong.append(f"{action}: {package} {test or ''}")
        # A panic or a timeout fails the package and leaves its tests unfinished.
        for key in [k for k in output if k[0] == package and test in (None, k[1])]:
            print("".join(output.pop(key)), end="", flush=True)
    elif action == "pass":
        lines = output.pop((package, test), [])
        if test:
            passed += 1
        else:
            print("".join(lines[-1:]), end="", flush=True)

print(*wrong, f"{passed} passed, {len(wrong)} failed", sep="\n")
sys.exit(1 if wrong or not passed else 0)
