"""The default betting on fidelities, an energy and the XX case, beside CBCE and an oracle."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from escd_studies.betting import parity_cells
from escd_studies.cell import LOOSE, TIGHT, Cell, Panel
from escd_studies.hamiltonian import EnergyJump
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.stabilizer_states import FlippedStabilizers
from escd_studies.states import State

_WIDE = Panel("Fidelity and energy, α = 1e-6", "")
_CBCE_TIMING = replace(TIGHT, cap=15_000)
"""CBCE's delay on a fidelity grows as 2^qubits, so it is only shown to be far behind."""


def ghz_fidelity(qubits: int, least: float) -> dict[str, Any]:
    pairs = [("I" * q + "ZZ").ljust(qubits, "I") for q in range(qubits - 1)]
    return {"stabilizers": ["X" * qubits, *pairs], "min": least}


def targets(jump: EnergyJump) -> Iterator[Cell]:
    for qubits in (10, 16, 32):
        healthy, changed = (FlippedStabilizers.ghz(qubits, fidelity) for fidelity in (0.97, 0.7))
        yield from _wide(f"GHZ, {qubits} qubits", ghz_fidelity(qubits, 0.9), healthy, changed, 0.2)
    yield from _wide(jump.label, jump.observable, jump.healthy, jump.changed, jump.violation)
    for timing, rival in ((TIGHT, "oracle"), (LOOSE, "cbce")):
        for cell in parity_cells("mixture", timing, 2000):
            yield replace(cell, versus=rival)
        yield from parity_cells(rival, timing, 2000)


def _wide(
    case: str, observable: dict[str, Any], healthy: State, changed: State, violation: float
) -> Iterator[Cell]:
    monitor = SimulatedMonitor([observable], healthy, TIGHT)
    trial, planned = partial(monitor.run, changed), monitor.planned(violation)
    yield Cell(_WIDE, case, "mixture", TIGHT, trial, 200, planned)
    trial = partial(SimulatedMonitor([observable], healthy, _CBCE_TIMING, "cbce").run, changed)
    yield Cell(_WIDE, case, "cbce", _CBCE_TIMING, trial, 10)
