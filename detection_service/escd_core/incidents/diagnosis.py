"""Which change of which parts lies behind an alarm on a stream of probes."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from escd_core.incidents.comparison import Comparison, Fault
from escd_core.incidents.history import History
from escd_core.incidents.incident import UNITS, Quantity
from escd_core.incidents.levels import OF_COUPLERS
from escd_core.incidents.member import Member
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_shared.arrays import Floats, Integers
from escd_shared.probes import Probes

_CLEAR, _LIKELY, _HINTED = 4.0, 3.5, 2.0
"""In standard errors: to name a cause; to add a part to a region; to count towards the chip, or
to blame a part that is already known to be at fault."""

_MATERIAL = 0.25
"""The least share of an alarm's shift that a cause explains, or of a part's that others share."""

_MOST_CANDIDATES, _LEAST_REGION, _LEAST_SCATTERED = 8, 3, 5

_LEAST_POOLED = 8
"""Among fewer parts, one alone can move their mean by a material share of its own change."""


class Finding(NamedTuple):
    cause: Quantity
    parts: list[int]
    """Places among the probes' qubits or couplers."""

    comparison: Comparison
    effect: Floats


def places_of(probes: Probes, cause: str) -> Integers:
    """For each part that has this quantity, its one or two places in the register."""
    if cause in OF_COUPLERS:
        return np.array(probes.pairs, np.int64).reshape(-1, 2)
    return np.arange(len(probes.qubits))[:, None]


def qubits_of(probes: Probes, cause: str, parts: Sequence[int]) -> set[int]:
    return {probes.qubits[place] for place in places_of(probes, cause)[parts].flat}


class Diagnosis:
    def __init__(self, probes: Probes, history: History, observables: Sequence[Observable]) -> None:
        self.probes, self.history = probes, history
        self._operators = {each.name: each.operator for each in observables}
        self._comparisons: dict[tuple[int, ...], Comparison] = {}

    def find(
        self, alarm: Member, faults: Sequence[Fault], known: Collection[tuple[str, int]]
    ) -> Finding | None:
        """`known` has the cause and part of each open incident. None if nothing is clear."""
        if not self._weights(alarm):
            return None
        comparison, near = (
            self._comparison(alarm, faults),
            np.isin(self.probes.qubits, alarm.qubits),
        )
        candidates = []
        for cause in UNITS:
            scores = abs(comparison.moved[cause][1])
            around = near[places_of(self.probes, cause)].any(axis=1) & (scores >= _HINTED)
            candidates += [
                (scores[part], cause, part)
                for part in np.flatnonzero(around).tolist()
                if scores[part] >= _CLEAR or (cause, part) in known
            ]
        local = [(cause, [part]) for _, cause, part in sorted(candidates)[-_MOST_CANDIDATES:]]
        if best := self._best(alarm, comparison, local):
            return best._replace(parts=self._spread(comparison, best.cause, best.parts[0]))
        least = _LEAST_REGION if alarm.is_mean else _LEAST_POOLED
        pooled = [
            (cause, parts)
            for cause in UNITS
            if len(parts := list(range(len(places_of(self.probes, cause))))) >= least
            and abs(comparison.pooled(cause, parts)[1]) >= _CLEAR
        ]
        return self._best(alarm, comparison, pooled)

    def explains(self, finding: Finding, alarm: Member) -> bool:
        return self._share(finding, alarm) >= _MATERIAL

    def _best(
        self, alarm: Member, comparison: Comparison, changes: Sequence[tuple[Quantity, list[int]]]
    ) -> Finding | None:
        """The one that does most for the alarm, if together they do enough."""
        findings = [Finding(*each, comparison, comparison.effect(*each)) for each in changes]
        shares = np.maximum([self._share(each, alarm) for each in findings], 0)
        return findings[int(shares.argmax())] if shares.sum() >= _MATERIAL else None

    def _share(self, finding: Finding, alarm: Member) -> float:
        return sum(c * float(finding.effect[n]) for n, c in self._weights(alarm)) / alarm.shift

    def _weights(self, alarm: Member) -> list[tuple[int, float]]:
        """Its observable as a sum of probed Paulis; empty if it is none."""
        operator, numbers = self._operators.get(alarm.observable), self.history.counter.number_of
        if not isinstance(operator, PauliSum) or not operator.terms.keys() <= numbers.keys():
            return []
        return [(numbers[term], weight) for term, weight in operator.terms.items()]

    def _comparison(self, alarm: Member, faults: Sequence[Fault]) -> Comparison:
        """Alarms whose changepoints fall in one cell share it."""
        edges, now = list(self.history.totals), self.history.position
        key = now, *np.searchsorted(edges, [alarm.changepoint, alarm.changepoint + 1]).tolist()
        self._comparisons = {k: each for k, each in self._comparisons.items() if k[0] == now}
        if key not in self._comparisons:
            self._comparisons[key] = Comparison(
                self.probes, self.history, alarm.changepoint, faults
            )
        return self._comparisons[key]

    def _spread(self, comparison: Comparison, cause: Quantity, part: int) -> list[int]:
        """The whole chip, or a region, if it has changed as this part has; or else the part."""
        shifts, scores = map(abs, comparison.moved[cause])
        alike = shifts >= _MATERIAL * shifts[part]
        hinted, moved = (alike & (scores >= least) for least in (_HINTED, _LIKELY))
        measured = np.isfinite(shifts).sum()
        parts = list(range(len(shifts)))
        shift, score = map(abs, comparison.pooled(cause, parts))
        together = measured >= _LEAST_POOLED and score >= _CLEAR and shift > shifts[part] / 2
        if together or hinted.sum() >= max(measured // 2 + 1, _LEAST_REGION):
            return parts
        moved[part] = True
        if moved.sum() < max(_LEAST_SCATTERED, measured / 5):
            moved &= self._joined(places_of(self.probes, cause), moved, part)
        return np.flatnonzero(moved).tolist() if moved.sum() >= _LEAST_REGION else [part]

    def _joined(self, places: Integers, moved: Integers, part: int) -> Integers:
        """Flags the parts that a path through those that `moved` joins to this one."""
        count, pairs = len(self.probes.qubits), places_of(self.probes, "cz")
        pairs = pairs[np.isin(pairs, places[moved]).all(axis=1)]
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
        labels = connected_components(graph, directed=False)[1][places[:, 0]]
        return np.asarray(labels == labels[part])
