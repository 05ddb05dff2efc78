"""What is paid once: starting the command, and compiling the kernels."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.timing import Row

_FIRST_DETECTION = """
import time
from escd_core.monitor.warm_up import warm_up
began = time.process_time()
warm_up()
print(time.process_time() - began)
"""
_ONE_KERNEL = """
import gc, numba, numpy
@numba.njit(cache=True)
def total(values):
    return values.sum()
total(numpy.ones(3))
gc.freeze()
"""


def _seconds(*commands: list[object]) -> list[float]:
    """Each one's median processor time. They take turns, so as to meet the same machine."""
    times = np.zeros((7, len(commands)))
    for row in times:
        for at, command in enumerate(commands):
            before = sum(os.times()[2:4])
            subprocess.run(command, check=True, capture_output=True)
            row[at] = sum(os.times()[2:4]) - before
    return np.median(times, axis=0).tolist()


def rows() -> list[Row]:
    escd = Path(sys.executable).with_name("escd")
    with tempfile.TemporaryDirectory() as folder:
        records, program = workloads.healthy_records(4, 3000), Path(folder, "one_kernel.py")
        np.savez(
            shots := Path(folder, "shots.npz"), bits=records.outcomes, recipes=records.settings
        )
        program.write_text(_ONE_KERNEL)
        help_seconds, small, floor = _seconds(
            [escd, "--help"], [escd, "estimate", shots, "--pauli", "Z0"], [sys.executable, program]
        )
    with tempfile.TemporaryDirectory() as cache:
        run = [sys.executable, "-c", _FIRST_DETECTION]
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, cached = (float(subprocess.check_output(run, env=environment)) for _ in range(2))
    return [
        ("`escd --help`", f"{help_seconds:.2f} s", ""),
        (
            "`escd estimate` on a small file",
            f"{small:.2f} s",
            f"{floor:.2f} s for a program that only loads one cached Numba kernel",
        ),
        (
            "kernels for local Paulis and sums",
            f"{cached:.1f} s to load",
            f"{cold:.0f} s to compile once",
        ),
    ]
