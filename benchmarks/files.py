"""`escd estimate` on each kind of record file, with its start-up and checks."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import workloads
from benchmarks.timing import Row

RECORDS = 1_000_000


def cost(*arguments: object) -> tuple[float, float]:
    """The command's processor seconds, and its peak resident megabytes."""
    command = [Path(sys.executable).with_name("escd"), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def write(folder: Path) -> None:
    records = workloads.healthy_records(20, RECORDS)
    np.savez(folder / "npz", bits=records.outcomes, recipes=records.settings)
    np.savez(folder / "tiny", bits=records.outcomes[:100], recipes=records.settings[:100])
    bases, bits = (
        (table + np.uint8(ord(first))).view("S20")[:, 0].astype(str).tolist()
        for table, first in ((records.settings, "X"), (records.outcomes, "0"))
    )
    rows = (f"{basis},{bit}\n" for basis, bit in zip(bases, bits, strict=True))
    (folder / "CSV").write_text("basis,bits\n" + "".join(rows))
    (folder / "Mitiq").write_text(json.dumps([bits, bases]))
    (folder / "paulis.json").write_text('[{"pauli": "Z0 X1"}]')


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        # A child's peak memory starts from its parent's, so the files are written elsewhere.
        program = f"import benchmarks.files as b; b.write(b.Path({folder!r}))"
        subprocess.check_call([sys.executable, "-c", program])
        flags = "--observables", Path(folder, "paulis.json")
        start_up = min(cost("estimate", Path(folder, "tiny.npz"), *flags)[0] for _ in range(2))
        found = []
        for name in ("CSV", "Mitiq", "npz.npz"):
            seconds, megabytes = cost("estimate", Path(folder, name), *flags)
            work = f"`escd estimate` on a million records of 20 qubits, as {name.partition('.')[0]}"
            found.append(
                (work, f"{seconds:.1f} s, {megabytes:.0f} MB", f"{start_up:.1f} s is start-up")
            )
    return found
