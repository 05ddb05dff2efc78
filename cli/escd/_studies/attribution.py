"""How well an alarm says which of 50 observables changed, and when."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from escd._studies.cell import Cell, Panel
from escd._studies.paper import HEALTHY_THETA
from escd._studies.run import LOOSE, TIGHT, TIGHTEST
from escd._studies.shadows import Shadows
from escd._studies.states import Parities

_OBSERVABLES, _CULPRIT = 50, 31


def attribution() -> Iterator[Cell]:
    panel = Panel(
        "One of 50 observables changes",
        "α",
        "changepoint error ÷ median delay",
        line=(0.25, "target for the median"),
    )
    healthy = [HEALTHY_THETA] * _OBSERVABLES
    changed = [0.5 if index == _CULPRIT else theta for index, theta in enumerate(healthy)]
    timings = {"1e-3": LOOSE, "1e-6": TIGHT, "1e-9": replace(TIGHTEST, change=TIGHT.change)}
    for width in (1, 2):
        labels = [
            " ".join(f"X{width * index + place}" for place in range(width))
            for index in range(_OBSERVABLES)
        ]
        observables = [{"name": label, "pauli": label, "max": 0} for label in labels]
        for case, timing in timings.items():
            shadows = Shadows(observables, Parities(width, healthy), timing)
            trial = partial(shadows.attribute, Parities(width, changed), labels[_CULPRIT])
            yield Cell(panel, case, f"50 × {'X' * width}", timing, trial, 400, shadows.planned(0.5))
