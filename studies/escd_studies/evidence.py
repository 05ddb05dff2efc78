"""The default evidence beside the paper's shadows, and beside the oracle that knows the change."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escd_shared.text import counted
from escd_studies.cell import Cell, Panel, Timing
from escd_studies.dense_states import WhiteNoise, ghz, heisenberg_chain
from escd_studies.hamiltonian import EnergyJump
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.stabilizer_states import FlippedStabilizers
from escd_studies.states import Parities, State
from escd_studies.targets import ghz_fidelity

_TIMING = Timing(1e-9, 501, 2_000_000)
_LOOSER = replace(_TIMING, alpha=1e-6)
_SHADOW_ROUNDS, _SHADOW_RECORDS = 2e6, 2e7
"""For all the runs of a case together. A shadow's delay can be longer, so some get just two."""

_MOST_RECORDS = 150_000_000

_PAULIS = [
    # weight, before, after, min, shots
    (2, 0.5, -0.5, 0, 1),
    (3, 0.93, 0, 0.6, 1),
    (2, 0.98, 0.9, 0.95, 1),
    (2, 0.98, 0.9, 0.95, 100),
    (2, 0.98, 0.9, 0.95, 1000),
    (2, 0.98, 0.9, 0.95, 4000),
    (1, 0.996, 0.98, 0.99, 1),
    (2, 0.1, -0.1, 0, 1000),
    (1, 0.01, -0.01, 0, 4000),
    (1, -0.98, -0.996, -0.99, 100),
]


class _Case(NamedTuple):
    name: str
    observable: dict[str, Any]
    healthy: State
    changed: State
    violation: float
    timing: Timing = _TIMING

    def cell(self, panel: Panel, method: str, runs: int, versus: str | None = None) -> Cell:
        shots, evidence = self.healthy.shape.shots_per_setting, method.replace("oracle", "auto")
        timing = replace(self.timing, cap=min(self.timing.cap, _MOST_RECORDS // shots))
        monitor = SimulatedMonitor([self.observable], self.healthy, timing, evidence=evidence)
        name = f"{self.name}, {counted(shots, 'shot')}".replace(" -", " −")
        cell = Cell(panel, name, method, timing, partial(monitor.run, self.changed), runs)
        if method == "oracle":
            # The likelihood ratio of the true value against the bound.
            monitor.bet_always(self.violation / (1 + self.observable["min"]))
            return cell
        planned = monitor.planned(self.violation)
        if method == "shadow":
            most = max(int(min(_SHADOW_ROUNDS, _SHADOW_RECORDS / shots) / planned), 2)
            cell = replace(cell, most_runs=most)
        return replace(cell, planned=planned, versus=versus)


def evidence(jump: EnergyJump) -> Iterator[Cell]:
    panel = Panel("One Pauli", "before → after, min")
    for weight, before, after, least, shots in _PAULIS:
        states = (Parities(weight, [value], shots) for value in (before, after))
        name = f"{'X' * weight}, {before} → {after}, {least}"
        case = _Case(
            name, {"pauli": "X" * weight, "min": least}, next(states), next(states), least - after
        )
        yield case.cell(panel, "shadow", 400)
        yield case.cell(panel, "auto", 400, versus="oracle")
        yield case.cell(panel, "oracle", 400)
    for title, cases in (
        ("Fidelities and sums", _near_extremes()),
        ("Other ranges", _others(jump)),
    ):
        for case in cases:
            yield case.cell(Panel(title, "before → after, range"), "shadow", 200)
            yield case.cell(Panel(title, "before → after, range"), "auto", 200, versus="shadow")


def _near_extremes() -> Iterator[_Case]:
    rng = np.random.default_rng(1)
    generic = rng.normal(size=8) + 1j * rng.normal(size=8)
    w_state = np.isin(np.arange(8), (1, 2, 4)) * 1j ** np.arange(8)
    for shots in (1, 100):
        yield _fidelity("Bell", ghz(2), 0.97, 0.93, shots, min=0.95)
        yield _fidelity("GHZ-3", ghz(3), 0.95, 0.85, shots, min=0.9)
        yield _fidelity("GHZ-5", ghz(5), 0.95, 0.85, shots, min=0.9)
        yield _fidelity("W-3", w_state, 0.95, 0.85, shots, min=0.9)
        yield _fidelity("random-3", generic, 0.95, 0.85, shots, min=0.9)
        yield _chain(9.48, 8.48, shots, min=9)
    for before, after, least, timing in ((0.97, 0.7, 0.9, _LOOSER), (0.99, 0.97, 0.98, _TIMING)):
        healthy, changed = (FlippedStabilizers.ghz(10, value) for value in (before, after))
        name = _name(f"GHZ-10, joint, α = {timing.alpha:g}", before, after, {"min": least})
        yield _Case(name, ghz_fidelity(10, least), healthy, changed, least - after, timing)


def _others(jump: EnergyJump) -> Iterator[_Case]:
    yield _fidelity("GHZ-8", ghz(8), 0.5, 0.05, 1, min=0.2)
    yield _fidelity("GHZ-3", ghz(3), 0.7, 0.3, 1, min=0.5)
    yield _fidelity("GHZ-3", ghz(3), 0.6, 0.9, 1, min=0.5, max=0.7)
    for shots in (1, 100):
        yield _chain(5, 7, shots, min=4, max=6)
    yield _Case(jump.label, jump.observable, jump.healthy, jump.changed, jump.violation, _LOOSER)
    name, heavy = "XX + 0.001·X⊗20", {"terms": [["X0 X1", 1], ["X" * 20, 0.001]], "min": 0.5}
    healthy, changed = (Parities(2, [value] + [1] * 9) for value in (0.9, 0))
    yield _Case(_name(name, 0.9, 0, {"min": 0.5}), heavy, healthy, changed, 0.5)


def _fidelity(
    name: str, target: Any, before: float, after: float, shots: int, **ends: float
) -> _Case:
    target = target / np.linalg.norm(target)
    healthy, changed = (WhiteNoise.at_fidelity(target, f, shots) for f in (before, after))
    name = _name(name, before, after, ends)
    return _Case(name, {"state": target} | ends, healthy, changed, _violation(after, ends))


def _chain(before: float, after: float, shots: int, **ends: float) -> _Case:
    terms, top, state = heisenberg_chain(6)
    healthy, changed = (WhiteNoise(state, value / top, shots) for value in (before, after))
    name = _name("−H of 6 spins", before, after, ends)
    return _Case(name, {"terms": terms} | ends, healthy, changed, _violation(after, ends))


def _name(name: str, before: float, after: float, ends: dict[str, float]) -> str:
    return f"{name}, {before} → {after}, " + " and ".join(f"{k} {v}" for k, v in ends.items())


def _violation(value: float, ends: dict[str, float]) -> float:
    return max(ends["min"] - value, value - ends.get("max", np.inf))
