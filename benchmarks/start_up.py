"""What is paid once: starting the command, and compiling the kernels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Row

_FIRST_DETECTION = """
import time
from escd_core.monitor.warm_up import warm_up
began = time.process_time()
warm_up()
print(time.process_time() - began)
"""


def rows() -> list[Row]:
    command = [Path(sys.executable).with_name("escd"), "--help"]
    before = sum(os.times()[2:4])
    for _ in range(5):
        subprocess.check_output(command)
    help_seconds = (sum(os.times()[2:4]) - before) / 5
    with tempfile.TemporaryDirectory() as cache:
        run = [sys.executable, "-c", _FIRST_DETECTION]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, cached = (float(subprocess.check_output(run, env=environment)) for _ in range(2))
    return [
        ("`escd --help`", f"{help_seconds:.2f} s", ""),
        (
            "kernels for local Paulis and sums",
            f"{cached:.1f} s to load",
            f"{cold:.0f} s to compile once",
        ),
    ]
