"""Time and memory at ten times the records, observables and monitors, and at a great age."""

import tracemalloc
from itertools import repeat

import numpy as np

import escd
from benchmarks import live, services, workloads
from benchmarks.timing import Row, best_of
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.estimation.snapshots import Snapshots
from tests.support.api import append

PIECE = workloads.healthy_records(20, 100_000)


def _detect(pieces: int, observables: int) -> tuple[float, float]:
    """Seconds, and the peak megabytes allocated."""
    monitor = {"observables": workloads.bounded(workloads.two_qubit_paulis(20, observables))}
    seconds = best_of(3, lambda: escd.detect(repeat(PIECE, pieces), monitor))
    tracemalloc.start()
    assert escd.detect(repeat(PIECE, pieces), monitor).records == pieces * len(PIECE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def _replay(records: int, observables: int) -> tuple[float, float]:
    """A verifier's seconds of processor, and its resident megabytes at the end."""
    watched = workloads.bounded(workloads.two_qubit_paulis(20, observables))
    with services.running() as (lab, verifier, api):
        append(lab, "device", workloads.healthy_records(20, records), rounds=8000)
        api.register("first", "device", watched[:1], start=records - 1000)
        services.wait_for_cursor(api, "first", records)
        before = services.cpu_seconds(verifier)
        api.register("replay", "device", watched, start="earliest")
        services.wait_for_cursor(api, "replay", records)
        return services.cpu_seconds(verifier) - before, services.megabytes(verifier)


def _live(monitors: int) -> tuple[float, float]:
    """Seconds of processor in 10 s, and resident megabytes."""
    with services.running() as (lab, verifier, api):
        append(lab, "device", workloads.healthy_records(live.QUBITS, 1000))
        live.register(api, monitors)
        measured = live.measure(lab, verifier, api, 10, monitors)
    return measured.cores * 10, measured.megabytes


def _tenfold(work: str, small: tuple[float, float], large: tuple[float, float]) -> Row:
    time, memory = large[0] / small[0], large[1] / small[1]
    return (
        work,
        f"{large[0]:.2f} s, {large[1]:.1f} MB",
        f"a tenth: {small[0]:.2f} s, {small[1]:.1f} MB",
        f"time {time:.1f} times, memory {memory:.2f} times; target 12 and 1.25",
        time <= 12 and memory <= 1.25,
    )


def _age() -> Row:
    spec = MonitorSpec(observables=workloads.bounded(workloads.two_qubit_paulis(20, 20)))
    snapshots = Snapshots(PIECE)
    new, old = Monitor(spec, PIECE.shape), Monitor(spec, PIECE.shape)

    def read(monitor: Monitor) -> None:
        assert not monitor.advance(snapshots, monitor.cursor, monitor.cursor + len(PIECE))

    while old.cursor < 100_000_000:
        read(old)
    turns = [[best_of(1, lambda m=monitor: read(m)) for monitor in (new, old)] for _ in range(40)]
    young, aged = np.median(turns, axis=0) * 1000
    return (
        "100,000 records for a monitor of 20 observables that is 100 million rounds old",
        f"{aged:.1f} ms",
        f"a new one: {young:.1f} ms",
        f"{aged / young:.2f} times; target 1.1",
        aged <= 1.1 * young,
    )


def rows() -> list[Row]:
    base, served = _detect(1, 200), _replay(500_000, 200)
    return [
        _tenfold("`escd.detect`, 1 million records", base, _detect(10, 200)),
        _tenfold("`escd.detect`, 2,000 observables", base, _detect(1, 2000)),
        _tenfold("verifier, replay of 5 million records", served, _replay(5_000_000, 200)),
        _tenfold("verifier, replay for 2,000 observables", served, _replay(500_000, 2000)),
        _tenfold("verifier, 10 s live, 100 monitors", _live(10), _live(100)),
        _age(),
    ]
