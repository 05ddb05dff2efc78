"""`escd detect` on a million shots of 2,000 detectors, whose memory must not grow with them."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.files import cost
from benchmarks.timing import Row

SHOTS, DETECTORS, AT_ONCE = 1_000_000, 2000, 1000
MONITOR = {
    "observables": [{"each": "qubit", "tolerance": 0.05}],
    "baseline": {"records": 50_000},
    "on_alarm": "track",
}


def write(path: Path) -> None:
    """Rates are near 4%. In parts, since a child's peak memory starts from its parent's."""
    rng = np.random.default_rng(1)
    rates = rng.integers(8, 13, DETECTORS, dtype=np.uint8)
    with path.open("wb") as file:
        for _ in range(SHOTS // AT_ONCE):
            events = rng.integers(0, 256, (AT_ONCE, DETECTORS), dtype=np.uint8) < rates
            file.write(np.packbits(events, axis=1, bitorder="little"))


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        shots, monitor = Path(folder, "shots.b8"), Path(folder, "monitor.json")
        write(shots)
        monitor.write_text(json.dumps(MONITOR))
        command = "detect", shots, "--bits", DETECTORS, "--monitor", monitor
        # The first run may compile kernels, which takes memory too.
        tenth = min(cost(*command, "--stop", SHOTS // 10)[1] for _ in range(2))
        seconds, megabytes = cost(*command)
    work = (
        "`escd detect` on a million shots of 2,000 detectors as Stim's b8, each against a baseline"
    )
    return [(work, f"{seconds:.0f} s, {megabytes:.0f} MB", f"{tenth:.0f} MB for the first tenth")]
