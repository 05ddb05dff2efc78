"""Probes: whether each fault of a simulated chip becomes one incident, rightly named, and when."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from escd_core.incidents.report import Report
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.reports.quantities import OF_COUPLERS
from escd_lab.sources.aer.lattices import lattice
from escd_lab.sources.aer.probing import probe_experiment
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape
from escd_studies.cell import Seed

HEALTHY, _RUNS, _SHOTS, _PIECE = 20_000, 20, (1, 50), 5_000
_CHIP, _LONGEST_RECOVERY = "heavy-hex-3x16", 300_000

Noise = dict[str, dict[str, float]]


class Fault(NamedTuple):
    cause: str
    key: str
    """Of a noise table."""

    size: float
    records: int
    """How long it lasts. The chip is then repaired."""


FAULTS = {
    "over-rotation by 3%": Fault("rotation", "over_rotation", 0.03, 5_000),
    "T1 falls to 50 µs": Fault("t1", "t1", 50e-6, 5_000),
    "detuning by 20 kHz": Fault("detuning", "detuning", 20e3, 5_000),
    "Tφ falls to 20 µs": Fault("dephasing", "t_phi", 20e-6, 20_000),
    "readout error rises to 5.5%": Fault("readout", "readout", 0.055, 25_000),
    "ZZ of 40 kHz": Fault("zz", "zz", 40e3, 20_000),
    "CZ error rises to 2.5%": Fault("cz", "cz_error", 0.025, 30_000),
}
_ALL = list(FAULTS.values())


class Single(NamedTuple):
    """The counts are of runs."""

    fault: str
    shots_per_setting: int
    runs: int
    one_right_incident: int
    and_size_right: int
    named_at_once: int
    median_delay: float
    longest_delay: float
    median_recovery: float


class Several(NamedTuple):
    case: str
    shots_per_setting: int
    runs: int
    as_expected: int
    most_incidents: int
    most_events: int


class _Run:
    """A chip whose parts differ, watched by the preset while it is healthy."""

    def __init__(self, probes: Probes, shots: int, seed: Seed) -> None:
        self.probes, self._shots, self.rng = probes, shots, seed.generator(0)
        qubits, couplers = list(map(str, probes.qubits)), [_key(p) for p in probes.couplings]

        def drawn(keys: Sequence[str], low: float, high: float) -> dict[str, float]:
            return dict(zip(keys, self.rng.uniform(low, high, len(keys)).tolist(), strict=True))

        self._noise: Noise = {
            "t1": drawn(qubits, 120e-6, 180e-6),
            "t_phi": drawn(qubits, 120e-6, 180e-6),
            "readout_0_to_1": drawn(qubits, 0.004, 0.01),
            "readout_1_to_0": drawn(qubits, 0.008, 0.018),
            "detuning": drawn(qubits, -1e3, 1e3),
            "over_rotation": drawn(qubits, -0.001, 0.001),
            "cz_error": drawn(couplers, 0.003, 0.007),
            "zz": drawn(couplers, 0, 2e3),
        }
        facts = StreamFacts.of(Layout.of_probes(probes), random_settings=True)
        self._monitor = Monitor(
            MonitorSpec(preset="chip"), Shape(probes.bits, "local", shots), facts
        )
        self._tracker = Tracker(self._monitor)
        self._early = self._watch({}, HEALTHY)
        self._saved = self._monitor.save(), self._tracker.save()

    def after(
        self, faults: Mapping[Fault, Sequence[Sequence[int]]], records: int = 0
    ) -> list[Report]:
        """All reports, if these parts had each fault and were then repaired."""
        self._monitor.restore(self._saved[0])
        self._tracker = Tracker(self._monitor)  # The old one remembers its last comparison.
        self._tracker.restore(self._saved[1])
        changes = {f.key: {_key(part): f.size for part in parts} for f, parts in faults.items()}
        records = records or max(fault.records for fault in faults)
        reports = self._early + self._watch(changes, records)
        return reports + self._watch({}, _LONGEST_RECOVERY, until_resolved=True)

    def part(self, fault: Fault) -> tuple[int, ...]:
        pair = self.probes.couplings[self.rng.integers(len(self.probes.couplings))]
        return pair if fault.cause in OF_COUPLERS else (pair[self.rng.integers(2)],)

    def _watch(self, changes: Noise, records: int, until_resolved: bool = False) -> list[Report]:
        if readout := changes.pop("readout", None):
            changes |= {"readout_0_to_1": readout, "readout_1_to_0": readout}
        noise = {key: own | changes.get(key, {}) for key, own in self._noise.items()}
        experiment, reports = probe_experiment(self.probes, noise, self._shots), []
        for _ in range(records // _PIECE):
            snapshots = Snapshots(experiment.measure(self.rng, _PIECE // self._shots))
            first = self._monitor.cursor
            reports += self._tracker.feed(snapshots, first, self._monitor.feed(snapshots, first))
            if until_resolved and not self._monitor.on_alarm.firing:
                break
        return reports


def _key(part: Sequence[int]) -> str:
    return "-".join(map(str, part))


def _incidents(reports: Sequence[Report]) -> list[Report]:
    return list({report.first.key: report for report in reports}.values())


def _named(reports: Sequence[Report]) -> list[tuple[str, tuple[int, ...]]]:
    return sorted((each.cause or "unknown", tuple(each.qubits)) for each in _incidents(reports))


def _single(run: _Run, fault: Fault) -> tuple[bool, bool, bool, float, float]:
    reports = run.after({fault: [part := run.part(fault)]})
    if _named(reports) != [(fault.cause, part)]:
        return False, False, False, np.inf, np.inf
    first, last = reports[0], reports[-1]
    error = abs((last.values["after"] or np.inf) - fault.size)
    sized = error <= min(fault.size / 4, 3 * (last.values["stderr"] or 0))
    recovery = last.record + 1 - HEALTHY - fault.records if last.ending else np.inf
    return True, sized, bool(first.cause), first.first.record + 1 - HEALTHY, recovery


def _neighbours(run: _Run) -> tuple[bool, list[Report]]:
    """Any two faults of qubits, which may be alike."""
    own = [fault for fault in _ALL if fault.cause not in OF_COUPLERS]
    faults, pair = [own[n] for n in run.rng.integers(len(own), size=2)], run.part(_ALL[-1])
    chosen = [(fault, (qubit,)) for fault, qubit in zip(faults, pair, strict=True)]
    reports = run.after({f: [part for g, part in chosen if g == f] for f in faults})
    return _named(reports) == sorted((fault.cause, part) for fault, part in chosen), reports


def _all_seven(run: _Run) -> tuple[bool, list[Report]]:
    """At once, wherever they fall."""
    parts = {fault: run.part(fault) for fault in _ALL}
    reports = run.after({fault: [part] for fault, part in parts.items()})
    return _named(reports) == sorted((fault.cause, part) for fault, part in parts.items()), reports


def _whole_chip(*faults: Fault) -> Callable[[_Run], tuple[bool, list[Report]]]:
    def case(run: _Run) -> tuple[bool, list[Report]]:
        qubits, couplers = [(qubit,) for qubit in run.probes.qubits], run.probes.couplings
        reports = run.after({f: couplers if f.cause in OF_COUPLERS else qubits for f in faults})
        right = [[(fault.cause, run.probes.qubits)] for fault in faults]
        return _named(reports) in right, reports

    return case


def _healthy(run: _Run) -> tuple[bool, list[Report]]:
    return not (reports := run.after({}, 100_000)), reports


_SEVERAL = {
    "healthy": _healthy,
    "two neighbours": _neighbours,
    "all seven at once": _all_seven,
    **{f"whole chip: {name}": _whole_chip(fault) for name, fault in FAULTS.items()},
    "whole chip: T1, Tφ and readout": _whole_chip(_ALL[1], _ALL[3], _ALL[4]),
}


def tables(seed: int, runs: int | None, report: Callable[[float], None]) -> dict[str, list[Any]]:
    probes, runs = Probes(*lattice(_CHIP)), runs or _RUNS
    outcomes: dict[tuple[str, int], list[Any]] = {}
    for done, (shots, number) in enumerate(product(_SHOTS, range(runs)), 1):
        run = _Run(probes, shots, Seed(seed, number))
        for name, fault in FAULTS.items():
            outcomes.setdefault((name, shots), []).append(_single(run, fault))
        for name, case in _SEVERAL.items():
            right, reports = case(run)
            counts = len(_incidents(reports)), sum(each.kind is not None for each in reports)
            outcomes.setdefault((name, shots), []).append((right, *counts))
        report(done / len(_SHOTS) / runs)
    found: dict[str, list[Any]] = {"faults": [], "several": []}
    for name, shots in product([*FAULTS, *_SEVERAL], _SHOTS):
        columns = list(zip(*outcomes[name, shots], strict=True))
        if name in FAULTS:
            delays = map(float, (np.median(columns[3]), max(columns[3]), np.median(columns[4])))
            found["faults"].append(Single(name, shots, runs, *map(sum, columns[:3]), *delays))
        else:
            found["several"].append(
                Several(name, shots, runs, sum(columns[0]), *map(max, columns[1:]))
            )
    return found
