"""What is paid once: starting the command, and compiling the kernels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Row, best_of

_FIRST_DETECTION = """
import time
from escd_verifier.detection.warm_up import warm_up
began = time.perf_counter()
warm_up()
print(time.perf_counter() - began)
"""


def rows() -> list[Row]:
    command = [Path(sys.executable).with_name("escd"), "--help"]
    help_seconds = best_of(5, lambda: subprocess.check_output(command))
    with tempfile.TemporaryDirectory() as cache:
        run = [sys.executable, "-c", _FIRST_DETECTION]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, cached = (float(subprocess.check_output(run, env=environment)) for _ in range(2))
    return [
        ("`escd --help`", f"{help_seconds:.2f} s", "", "target 0.5 s", help_seconds < 0.5),
        (
            "kernels for a local Pauli monitor, not counted above",
            f"{cold:.1f} s to compile once, then {cached:.1f} s to load in each process",
            "",
            "",
            None,
        ),
    ]
