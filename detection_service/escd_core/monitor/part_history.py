"""One qubit's or coupler's values over time, from the trace of a chip's limits."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import reduce

import numpy as np

from escd_core.chip.gauges import Gauges
from escd_core.chip.survey import values_of
from escd_core.monitor.trace import Point
from escd_core.quantities.table import QUANTITIES
from escd_core.reports.chip import Period
from escd_shared.errors import InputError

_LEAST_RECORDS = 1000
"""Shorter points are joined."""


def gauges_on(gauges: Gauges, qubits: Sequence[int]) -> list[int]:
    """`qubits` are the device's numbers of one qubit, or of a coupler's two."""
    part = tuple(sorted(qubits))
    if not (own := [gauge for gauge, each in enumerate(gauges.parts) if each == part]):
        raise InputError(
            "give one probed qubit, or the two of a probed coupler, by the device's numbers",
            "qubit",
        )
    return own


def history(gauges: Gauges, own: list[int], points: Sequence[Point], shots: int) -> list[Period]:
    """The points' means are what is `traced` of just these gauges."""
    periods = []
    for group in reversed(list(_joined(points, _LEAST_RECORDS / shots))):
        whole = reduce(Point.merged_with_next, group)
        records, (values, variances) = whole.rounds * shots, whole.means.reshape(2, -1)
        found = {}
        for gauge, value, stderr in zip(own, values, np.sqrt(variances / records), strict=True):
            name = gauges.quantities[gauge]
            # A time's rate has the same relation to it, and a size at its range has no error.
            found[name] = (*QUANTITIES[name].shown(value, stderr), stderr == 0, records)
        periods.append(
            Period(
                start=group[0].record + 1 - group[0].rounds * shots,
                stop=whole.record + 1,
                measured_at=datetime.fromtimestamp(whole.measured_at, UTC)
                if whole.measured_at
                else None,
                values=values_of(found),
            )
        )
    return periods


def _joined(points: Sequence[Point], rounds: float) -> Iterator[Sequence[Point]]:
    """Newest first, so that the one which falls short is the oldest."""
    stop, total = len(points), 0
    for at in reversed(range(stop)):
        if (total := total + points[at].rounds) >= rounds or at == 0:
            yield points[at:stop]
            stop, total = at, 0
