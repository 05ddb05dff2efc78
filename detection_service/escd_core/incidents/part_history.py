"""One qubit's or coupler's values over time, from the trace of the preset on probes."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from escd_core.incidents.levels import finite, levels_of, paulis_of, physical
from escd_core.monitor.trace import Point
from escd_core.observables.probed import Probed, probed_paulis
from escd_core.reports.chip import Period, Value
from escd_core.reports.quantities import QUANTITIES
from escd_shared.errors import InputError
from escd_shared.probes import Probes

_LEAST_RECORDS, _LEAST_ROUNDS = 3000, 50
"""Shorter points are joined, so that each period has measured every Pauli several times."""

_all_paulis = lru_cache(4)(probed_paulis)


def paulis_behind(probes: Probes, qubits: Sequence[int]) -> list[Probed]:
    """`qubits` are the device's numbers of one qubit, or of a coupler's two."""
    part = tuple(sorted(qubits))
    parts = probes.couplings if len(part) == 2 else tuple((qubit,) for qubit in probes.qubits)
    if part not in parts:
        raise InputError(
            "give one probed qubit, or the two of a probed coupler, by the device's numbers",
            "qubit",
        )
    paulis = _all_paulis(probes)
    return [paulis[number] for number in paulis_of(probes, len(part) == 2)[:, parts.index(part)]]


def history(
    probes: Probes, paulis: Sequence[Probed], points: Sequence[Point], shots: int
) -> list[Period]:
    """The points' means are those of `paulis`, with NaN for any that is not watched."""
    if not (groups := list(_joined(points, max(_LEAST_RECORDS / shots, _LEAST_ROUNDS)))[::-1]):
        return []
    # A trace does not say how many rounds matched, so each Pauli is given its expected share.
    share = np.array([3.0 ** -len(each.term) for each in paulis])
    counts = np.zeros((2, len(paulis), len(groups)))
    for at, group in enumerate(groups):
        for point in group:
            matched = point.rounds * shots * share * ~np.isnan(point.means)
            counts[..., at] += matched, matched * (1 - np.nan_to_num(point.means)) / 2
    periods = [
        Period(
            start=first.record + 1 - first.rounds * shots,
            stop=last.record + 1,
            measured_at=datetime.fromtimestamp(last.measured_at, UTC) if last.measured_at else None,
            values={},
        )
        for first, last in ((group[0], group[-1]) for group in groups)
    ]
    levels = levels_of(probes, counts, one_delay=True)
    for name in (name for name in QUANTITIES if name in levels):
        value, stderr = physical(probes, name, levels[name])
        for at in np.flatnonzero(np.isfinite(levels[name].value)).tolist():
            records = shots * sum(point.rounds for point in groups[at])
            own = {"value": finite(value[at]), "stderr": finite(stderr[at])}
            periods[at].values[name] = Value(
                **own, unit=QUANTITIES[name].unit.name, records=records
            )
    return periods


def _joined(points: Sequence[Point], rounds: float) -> Iterator[Sequence[Point]]:
    """Newest first, so that the one which falls short is the oldest."""
    stop, total = len(points), 0
    for at in reversed(range(stop)):
        if (total := total + points[at].rounds) >= rounds or at == 0:
            yield points[at:stop]
            stop, total = at, 0
