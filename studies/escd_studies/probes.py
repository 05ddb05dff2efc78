"""Probes: whether each fault of a wandering chip becomes one incident, rightly named, and when."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from escd_core.incidents.report import Report
from escd_core.quantities.table import SHOWN, Cause
from escd_lab.sources.aer.lattices import lattice
from escd_shared.probes import Probes
from escd_studies.cell import Seed
from escd_studies.probed_chip import Noise, Wandering, incidents_in, key_of, replayed, twin

HEALTHY, _FAULTY, _REPAIRED, _RUNS = 40_000, 4000, 6000, 20
_CHIP, _TWIN, _TWIN_DAYS = "heavy-hex-3x16", "heron", 91


class Fault(NamedTuple):
    cause: Cause
    key: str
    """Of a noise table."""

    size: float
    is_relative: bool = False
    """To the part's median over the days."""


FAULTS = {
    "over-rotation by 3%": Fault("rotation", "over_rotation", 0.03),
    "T1 falls to a third": Fault("t1", "t1", 1 / 3, is_relative=True),
    "detuning by 20 kHz": Fault("detuning", "detuning", 20e3),
    "Tφ falls to 20 µs": Fault("dephasing", "t_phi", 20e-6),
    "readout error rises to 5.5%": Fault("readout", "readout", 0.055),
    "ZZ of 40 kHz": Fault("zz", "zz", 40e3),
    "CZ error rises to 2.5%": Fault("cz", "cz_error", 0.025),
}


class Single(NamedTuple):
    """The counts are of runs, and the times in records."""

    fault: str
    runs: int
    one_right_incident: int
    and_size_right: int
    median_delay: float
    median_delay_in_shots: int | None
    longest_delay: float
    median_recovery: float


class Several(NamedTuple):
    case: str
    runs: int
    as_expected: int
    false_incidents: int
    """On a part that was within the limit that the incident states."""


class _Run:
    """Wander opens true incidents too, so each case is judged on the parts that it breaks."""

    def __init__(self, probes: Probes, seed: Seed) -> None:
        self.chip = Wandering(probes, seed.generator(0))
        self.early = self.chip.watch(HEALTHY, {})
        self._saved = self.chip.save()
        # A fault that wander had already begun would not be a new incident.
        self._quiet = set(probes.qubits) - self._busy(self.early + self.chip.watch(_FAULTY, {}))

    def after(self, *phases: tuple[Noise, Mapping[str, float]]) -> list[Report]:
        """Those of the incidents that open from the first phase on. The chip is then repaired."""
        self.chip.restore(self._saved)
        reports = [each for phase in phases for each in self.chip.watch(_FAULTY, *phase)]
        reports += self.chip.watch(_REPAIRED, {})
        return [each for each in reports if each.first.record >= HEALTHY or each.scope == "chip"]

    def parts(self, fault: Fault) -> Sequence[tuple[int, ...]]:
        probes = self.chip.probes
        return probes.couplings if SHOWN[fault.cause].of_couplers else [(q,) for q in probes.qubits]

    def part(self, fault: Fault) -> tuple[int, ...]:
        parts = [each for each in self.parts(fault) if self._quiet.issuperset(each)]
        parts = parts or list(self.parts(fault))
        return parts[self.chip.rng.integers(len(parts))]

    def noise(self, *faults: tuple[Fault, Sequence[int]]) -> Noise:
        noise: Noise = {}
        for fault, part in faults:
            unit = self.chip.median(fault.key, part) if fault.is_relative else 1
            noise.setdefault(fault.key, {})[key_of(part)] = fault.size * unit
        return noise

    @staticmethod
    def _busy(reports: Sequence[Report]) -> set[int]:
        late = (r for r in incidents_in(reports) if not r.ending or r.record >= HEALTHY)
        return {qubit for each in late for qubit in each.qubits}


def _on(reports: Sequence[Report], qubits: Sequence[int], phases: int = 1) -> list[Report]:
    """The incidents that opened on any of these while the fault lasted."""
    own = (each for each in incidents_in(reports) if not set(qubits).isdisjoint(each.qubits))
    return [each for each in own if each.first.record < HEALTHY + phases * _FAULTY]


def _named(incidents: Sequence[Report]) -> list[tuple[str, tuple[int, ...]]]:
    return sorted((each.cause or "unknown", tuple(each.qubits)) for each in incidents)


def _single(run: _Run, fault: Fault) -> tuple[bool, bool, float, float]:
    part = run.part(fault)
    noise = run.noise((fault, part))
    found = _on(reports := run.after((noise, {})), part)
    if _named(found) != [(fault.cause, part)]:
        return False, False, np.inf, np.inf
    size = _on([each for each in reports if each.record < HEALTHY + _FAULTY], part)[0].size
    # T2 is a little below Tφ.
    is_sized = size is not None and abs(size.estimate / noise[fault.key][key_of(part)] - 1) < 0.2
    recovery = found[0].record + 1 - HEALTHY - _FAULTY if found[0].ending else np.inf
    return True, is_sized, found[0].first.record + 1 - HEALTHY, recovery


def _healthy(run: _Run) -> tuple[bool, list[Report]]:
    reports = run.early + run.after(({}, {}))
    return all(each.scope != "chip" for each in reports), reports


def _all_seven(run: _Run) -> tuple[bool, list[Report]]:
    faults = [(fault, run.part(fault)) for fault in FAULTS.values()]
    reports = run.after((run.noise(*faults), {}))
    found = _on(reports, [qubit for _, part in faults for qubit in part])
    return _named(found) == sorted((fault.cause, part) for fault, part in faults), reports


def _sag_and_collapse(run: _Run) -> tuple[bool, list[Report]]:
    sag, part = {"t1": 0.4}, run.part(collapse := Fault("t1", "t1", 10e-6))
    reports = run.after(({}, sag), (run.noise((collapse, part)), sag))
    found = [each for each in _on(reports, part, 2) if each.cause == "t1"]
    wide = [each for each in incidents_in(reports) if each.scope == "chip"]
    is_right = len(wide) == 1 and _named(found) == sorted([("t1", part), *_named(wide)])
    return is_right, reports


def _worsening(run: _Run) -> tuple[bool, list[Report]]:
    part = run.part(first := Fault("cz", "cz_error", 0.025))
    reports = run.after(*((run.noise((first._replace(size=e), part)), {}) for e in (0.025, 0.08)))
    own = [r for r in reports if r.kind and (r.cause, tuple(r.qubits)) == ("cz", part) and r.size]
    told = [(r.kind, r.size and abs(r.size.estimate / 0.08 - 1) < 0.25) for r in own[:2]]
    return told == [("opened", False), ("changed", True)], reports


def _whole_chip(fault: Fault) -> Callable[[_Run], tuple[bool, list[Report]]]:
    def case(run: _Run) -> tuple[bool, list[Report]]:
        probes, parts = run.chip.probes, run.parts(fault)
        reports = run.after((run.noise(*((fault, part) for part in parts)), {}))
        wide = [each for each in incidents_in(reports) if each.scope == "chip"]
        own = [each for each in _on(reports, probes.qubits) if each.cause == fault.cause]
        return _named(wide) == _named(own) == [(fault.cause, probes.qubits)], reports

    return case


_SEVERAL = {
    "wander alone": _healthy,
    "all seven at once": _all_seven,
    "T1 sags, and then one qubit collapses": _sag_and_collapse,
    "a CZ error of 2.5% goes on to 8%": _worsening,
    **{f"whole chip: {name}": _whole_chip(fault) for name, fault in FAULTS.items()},
}


def tables(seed: int, runs: int | None, report: Callable[[float], None]) -> dict[str, list[Any]]:
    probes, runs = Probes(*lattice(_CHIP)), runs or _RUNS
    outcomes: dict[str, list[Any]] = {name: [] for name in (*FAULTS, *_SEVERAL)}
    for number in range(runs):
        run = _Run(probes, Seed(seed, number))
        for name, fault in FAULTS.items():
            outcomes[name].append(_single(run, fault))
        for name, case in _SEVERAL.items():
            is_right, reports = case(run)
            opened = (each for each in reports if each.kind == "opened")
            outcomes[name].append((is_right, sum(not run.chip.is_true(each) for each in opened)))
        report((number + 1) / (runs + 1))
    found: dict[str, list[Any]] = {"faults": [], "several": []}
    for name, rows in outcomes.items():
        right, second, *times = zip(*rows, strict=True)
        if times:
            delay, recovery = map(float, np.median(times, axis=1))
            own = (
                delay,
                round(delay * len(probes.names)) if np.isfinite(delay) else None,
                float(max(times[0])),
                recovery,
            )
            found["faults"].append(Single(name, runs, sum(right), sum(second), *own))
        else:
            found["several"].append(Several(name, runs, sum(right), sum(second)))
    large, rng = Probes(*lattice(_TWIN)), Seed(seed, 0).generator(1)
    return found | {"history": [replayed(large, *twin(len(large.qubits), _TWIN_DAYS, rng), rng)]}
