"""The three experiments of Zecchin, Simeone and Ramdas, with their CBCE betting."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from escd_studies.cell import LOOSE, Cell, Panel, Timing
from escd_studies.emcd import Policy, round_robin, run_emcd, upper_confidence
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.stabilizer_states import FlippedStabilizers
from escd_studies.states import Parities, State

HEALTHY_THETA = -0.5

_UNCHANGING = Timing(alpha=1e-3, change=1, cap=5_000)
_POLICIES: dict[str, Policy] = {
    "eMCD round-robin": round_robin,
    # The paper gives no δ, so three are shown, from cautious to greedy.
    **{f"eMCD UCB δ={d}": partial(upper_confidence, delta=d) for d in (0.001, 0.1, 0.5)},
}


def parity(qubits: int) -> list[dict[str, Any]]:
    return [{"pauli": "X" * qubits, "max": 0}]


def parity_state(qubits: int, theta: float, ensemble: str = "local") -> State:
    if ensemble == "joint":
        return FlippedStabilizers.parity(qubits, theta)
    return Parities(qubits, [theta])


def rotated(angle: float) -> dict[str, Any]:
    """(Rz† X Rz) on each of two qubits. Its mean in the parity state is θ·cos²(angle)."""
    single = np.array([[0, np.exp(1j * angle)], [np.exp(-1j * angle), 0]])
    return {"matrix": np.kron(single, single), "max": 0}


def one_observable() -> Iterator[Cell]:
    unchanged = Panel("No change", "θ", "run length (rounds)", False, (1000, "1/α"))
    changed = Panel("θ changes from −0.5", "θ after the change")
    for panel, timing, thetas, usual_runs in (
        (unchanged, _UNCHANGING, (-0.5, -0.4, -0.3, -0.2, -0.1, 0), 100),
        (changed, LOOSE, (0.1, 0.2, 0.4, 0.6, 0.8, 1), 500),
    ):
        monitor = SimulatedMonitor(parity(2), parity_state(2, HEALTHY_THETA), timing, "cbce")
        for theta in thetas:
            # On the boundary the run length is nearest its bound, so it needs the most runs.
            runs = 1000 if theta == 0 else usual_runs
            trial = partial(monitor.run, parity_state(2, theta))
            yield Cell(panel, f"{theta:g}", "eSCD", timing, trial, runs, versus="eMCD")
            trial = partial(run_emcd, [HEALTHY_THETA], [theta], round_robin, timing)
            yield Cell(panel, f"{theta:g}", "eMCD", timing, trial, runs)


def many_observables() -> Iterator[Cell]:
    panel = Panel("θ changes from −0.5 to 0.5", "observables, n", logarithmic=False, top=600)
    runs = 400
    for count in range(1, 11):
        # The paper counts from 1, but then n = 1 has only YY, whose mean never changes.
        angles = [math.pi * index / (2 * count) for index in range(count)]
        observables = [rotated(angle) for angle in angles]
        monitor = SimulatedMonitor(observables, parity_state(2, HEALTHY_THETA), LOOSE, "cbce")
        trial = partial(monitor.run, parity_state(2, 0.5))
        yield Cell(panel, str(count), "eSCD", LOOSE, trial, runs)
        healthy, changed = (
            [theta * math.cos(angle) ** 2 for angle in angles] for theta in (HEALTHY_THETA, 0.5)
        )
        for method, policy in _POLICIES.items():
            trial = partial(run_emcd, healthy, changed, policy, LOOSE)
            yield Cell(panel, str(count), method, LOOSE, trial, runs, versus="eSCD")


def local_against_joint() -> Iterator[Cell]:
    for qubits in (1, 2, 3):
        panel = Panel(f"d = {qubits}", "θ after the change")
        for ensemble, versus in (("local", "joint"), ("joint", None)):
            healthy = parity_state(qubits, HEALTHY_THETA, ensemble)
            monitor = SimulatedMonitor(parity(qubits), healthy, LOOSE, "cbce")
            for theta in (0.2, 0.4, 0.6, 0.8, 1):
                trial = partial(monitor.run, parity_state(qubits, theta, ensemble))
                yield Cell(panel, f"{theta:g}", ensemble, LOOSE, trial, 500, versus=versus)
