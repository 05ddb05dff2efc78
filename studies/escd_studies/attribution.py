"""How well an alarm says which of 50 observables changed, and when."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from escd_studies.cell import LOOSE, TIGHT, TIGHTEST, Cell, Panel
from escd_studies.paper import HEALTHY_THETA
from escd_studies.simulated_monitor import SimulatedMonitor
from escd_studies.states import Parities

_OBSERVABLES, _CHANGED = 50, 31


def attribution() -> Iterator[Cell]:
    panel = Panel(
        "One of 50 observables changes",
        "α",
        "changepoint error ÷ median delay",
    )
    healthy = [HEALTHY_THETA] * _OBSERVABLES
    changed = [0.5 if index == _CHANGED else theta for index, theta in enumerate(healthy)]
    timings = {"1e-3": LOOSE, "1e-6": TIGHT, "1e-9": replace(TIGHTEST, change=TIGHT.change)}
    for width in (1, 2):
        labels = [
            " ".join(f"X{width * index + place}" for place in range(width))
            for index in range(_OBSERVABLES)
        ]
        observables = [{"name": label, "pauli": label, "max": 0} for label in labels]
        for case, timing in timings.items():
            monitor = SimulatedMonitor(
                observables, Parities(width, healthy), timing, evidence="auto"
            )
            trial = partial(monitor.attribute, Parities(width, changed), labels[_CHANGED])
            yield Cell(panel, case, f"50 × {'X' * width}", timing, trial, 400, monitor.planned(0.5))
