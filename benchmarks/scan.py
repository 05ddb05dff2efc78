"""`escd.scan` beside pyGSTi's stability analysis and ruptures: speed, memory and sensitivity."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pygsti
import ruptures
from pygsti.extras.drift import StabilityAnalyzer

import escd
from benchmarks.timing import Row, best_of, speed_up
from escd_studies import scan as study
from escd_studies.cell import Seed
from tests.support.surface_code import drifting_detectors

_RUNS = 21
_PEAK_MEMORY = """
import resource, sys
from escd._commands import app
app(["scan", sys.argv[1], "--bits", "200"], standalone_mode=False)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


def _data_set(bits: np.ndarray) -> pygsti.data.DataSet:
    """A circuit for each bit."""
    data, times = pygsti.data.DataSet(outcome_labels=["0", "1"]), np.arange(len(bits), dtype=float)
    for number, column in enumerate(bits.T):
        outcomes = np.array(["0", "1"])[column].tolist()
        data.add_raw_series_data(pygsti.circuits.Circuit(f"Gq{number}"), outcomes, times)
    data.done_adding_data()
    return data


def _is_unstable(data: pygsti.data.DataSet) -> bool:
    analyzer = StabilityAnalyzer(data)
    analyzer.compute_spectra()
    analyzer.run_instability_detection(significance=study.RISK, verbosity=0)
    return analyzer.instability_detected()


def _has_breakpoint(bits: np.ndarray, penalty: float) -> bool:
    """PELT, on sums of 32 shots in units of their noise, since its time is quadratic."""
    sums = bits.reshape(-1, 32).sum(axis=1) / np.sqrt(32 * bits.var())
    return len(ruptures.KernelCPD("linear", min_size=2).fit(sums).predict(pen=penalty)) > 1


def _least_penalty() -> float:
    """ruptures has no p-value, so it is given one that flags 1% of simulated steady runs."""
    steady = np.random.default_rng(0).random((500, study.SHOTS)) < study.RATE
    penalty, flagged = 10.0, list(steady)
    while len(flagged := [bits for bits in flagged if _has_breakpoint(bits, penalty)]) > 5:
        penalty += 0.25
    return penalty


def _sensitivity() -> list[Row]:
    penalty, rows = _least_penalty(), []
    methods = (
        study.is_found,
        lambda bits: _is_unstable(_data_set(bits[:, None])),
        lambda bits: _has_breakpoint(bits, penalty),
    )
    for shape in study.SHAPES:
        ours, spectral, pelt = (
            np.median([study.smallest_rise(finds, shape, Seed(0, run)) for run in range(_RUNS)])
            for finds in methods
        )
        compared = f"pyGSTi {spectral:.2g}; ruptures {pelt:.2g}"
        rows.append((f"the smallest rise found: {shape}", f"{ours:.2g}", compared))
    return rows


def _speed() -> Row:
    bits = (np.random.default_rng(1).random((100_000, 200)) < 0.1).astype(np.uint8)
    data, work = _data_set(bits), lambda: escd.scan(escd.Records.from_shots(bits))
    assert not work().changed
    theirs = best_of(1, lambda: _is_unstable(data))
    return speed_up("`escd.scan`: 200 bits, 100,000 shots", best_of(5, work), theirs, "pyGSTi")


def _memory() -> Row:
    peaks, block = [], np.random.default_rng(2).bytes
    with tempfile.TemporaryDirectory() as folder:
        for shots in (400_000, 4_000_000):
            (path := Path(folder, "shots.b8")).write_bytes(block(25 * shots))
            run = [sys.executable, "-c", _PEAK_MEMORY, path]
            # A child's peak would begin at this process's own, were it not started by a shell.
            output = subprocess.check_output(["sh", "-c", '"$@"; true', "sh", *run], text=True)
            peaks.append(output.split()[-1])
    return "`escd scan`: 200 bits, 4 million shots", f"{peaks[1]} MB", f"{peaks[0]} MB for a tenth"


def _surface_code() -> Row:
    events, risen, touched = drifting_detectors(20_000)
    records = escd.Records.from_shots(events).with_layout(detectors=True)
    found = escd.scan(records)
    named = {int(each.observable[1:]) for each in found.changes if each.observable[1:].isdigit()}
    work = f"`escd.scan`: a surface code of {events.shape[1]:,} detectors, 40,000 shots"
    right, wrong = len(named & risen), len(named - touched)
    result = f"names {right} of the {len(risen)} that rise, and {wrong} steady ones"
    return work, f"{best_of(1, lambda: escd.scan(records)):.1f} s", result


def rows() -> list[Row]:
    return [_speed(), _memory(), _surface_code(), *_sensitivity()]
