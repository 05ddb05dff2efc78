"""`make bench`: print a Markdown table. Name some benchmarks to run only those."""

import json
import os
import platform
import subprocess
import sys

NAMES = [
    "offline",
    "scan",
    "joint",
    "codes",
    "files",
    "width",
    "replay",
    "live",
    "chip",
    "flicker",
    "probes",
    "registration",
    "append",
    "aer_source",
    "archive_size",
    "start_up",
]
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_ON_ONE_CORE = ("offline", "scan", "joint", "codes")


def measure(name: str) -> list[list[object]]:
    """In a process of its own, so that one benchmark's memory cannot tell on another."""
    program = f"import json, benchmarks.{name} as b; print(json.dumps(b.rows()))"
    environment = os.environ | (_ONE_THREAD if name in _ON_ONE_CORE else {})
    output = subprocess.check_output([sys.executable, "-c", program], text=True, env=environment)
    return json.loads(output.splitlines()[-1])


def main() -> None:
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"no benchmark is named {', '.join(unknown)}; choose from {', '.join(NAMES)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| work | escd | compared with |\n|---|---|---|")
    for name in sys.argv[1:] or NAMES:
        for row in measure(name):
            print("|", " | ".join(map(str, row)), "|", flush=True)


main()
