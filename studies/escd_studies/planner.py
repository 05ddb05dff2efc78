"""The planner's delays against simulation, on cases that no other study covers."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from escd_studies.cell import LOOSE, TIGHT, Cell, Panel
from escd_studies.hamiltonian import energy_jump
from escd_studies.paper import parity_state
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.stabilizer_states import FlippedStabilizers
from escd_studies.states import BasisState, State
from escd_studies.targets import ghz_fidelity

_Case = tuple[str, dict[str, Any], State, State, float]
"""A label, the observable, the healthy and the changed state, and the violation."""


def planner() -> Iterator[Cell]:
    for title, timing in (("α = 1e-3", LOOSE), ("α = 1e-6", TIGHT)):
        panel = Panel(title, "")
        for case, observable, healthy, changed, violation in _cases():
            monitor = SimulatedMonitor([observable], healthy, timing)
            trial, planned = partial(monitor.run, changed), monitor.planned(violation)
            yield Cell(panel, case, "mixture", timing, trial, 200, planned)


def _cases() -> Iterator[_Case]:
    for qubits, ensemble, theta in (
        (1, "local", 0.5),
        (1, "local", -1),
        (3, "local", 0.4),
        (3, "local", 0),
        (3, "joint", 0),
        (6, "local", -1),
        (6, "joint", 0),
    ):
        states = parity_state(qubits, 0.9, ensemble), parity_state(qubits, theta, ensemble)
        label = f"{'X' * qubits} ≥ 0.6, to {theta:g}, {ensemble}".replace("-", "−")
        yield label, {"pauli": "X" * qubits, "min": 0.6}, *states, 0.6 - theta
    for qubits, fidelity in ((3, 0.7), (10, 0.8), (10, 0)):
        states = FlippedStabilizers.ghz(qubits, 0.97), FlippedStabilizers.ghz(qubits, fidelity)
        label = f"GHZ-{qubits} ≥ 0.9, to {fidelity:g}, joint"
        yield label, ghz_fidelity(qubits, 0.9), *states, 0.9 - fidelity
    zeros = {"state": [1] + [0] * 15, "min": 0.5}
    yield "|0000⟩ ≥ 0.5, to 0, local", zeros, BasisState("0000"), BasisState("0100"), 0.5
    spins = {"terms": [[f"Z{q}", 1] for q in range(20)], "min": 18.5}
    states = BasisState("0" * 20), BasisState("0" * 19 + "1")
    yield "ΣZ of 20 ≥ 18.5, to 18, local", spins, *states, 0.5
    chain = energy_jump()
    near = chain.observable | {"max": -8}
    yield "spin chain ≤ −8, to −7, local", near, chain.healthy, chain.changed, 1
