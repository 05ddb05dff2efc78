"""Which change of which parts lies behind an alarm on a stream of probes."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from escd_core.incidents.comparison import Comparison, Fault
from escd_core.incidents.history import History
from escd_core.incidents.member import Member
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum
from escd_core.reports.quantities import OF_COUPLERS, QUANTITIES, Quantity
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.probes import Probes

_CLEAR, _LIKELY, _HINTED = 4.0, 3.5, 2.0
"""In standard errors: to name a cause; to add a part to a region; to count towards the chip, or
to blame a part that is already known to be at fault."""

_MATERIAL = 0.25
"""The least share of an alarm's shift that a cause explains, or of a part's that others share."""

_MOST_CANDIDATES, _LEAST_REGION, _LEAST_SCATTERED = 8, 3, 5

_MOSTLY = 0.6
"""A known fault that explains this share of an alarm's shift takes it."""

_UNSURE_ROUNDS = {1: 12, 2: 36}
"""By a Pauli's weight. A changepoint follows the last healthy round that measured it, and is more
than this early about once in a hundred times."""


class Finding(NamedTuple):
    cause: Quantity
    parts: list[int]
    """Places among the probes' qubits or couplers."""

    comparison: Comparison
    effect: Floats


def places_of(probes: Probes, cause: str) -> Integers:
    """For each part that has this quantity, its one or two places in the register."""
    if cause in OF_COUPLERS:
        return probes.pair_array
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
        comparison, candidates = self._comparison(alarm, faults), []
        near = np.isin(self.probes.qubits, alarm.qubits)
        for cause in QUANTITIES:
            scores = abs(comparison.moved[cause][1])
            around = near[places_of(self.probes, cause)].any(axis=1) & (scores >= _HINTED)
            candidates += [
                (scores[part], cause, part)
                for part in np.flatnonzero(around).tolist()
                if scores[part] >= _CLEAR or (cause, part) in known
            ]
        local = [(cause, [part]) for _, cause, part in sorted(candidates)[-_MOST_CANDIDATES:]]
        standing = [(cause, [part]) for _, cause, part in candidates if (cause, part) in known]
        best = self._best(alarm, comparison, standing)
        if best is None or self._share(best, alarm) < _MOSTLY:
            best = self._best(alarm, comparison, local)
        if best:
            return best._replace(parts=self._spread(comparison, best.cause, best.parts[0]))
        pooled = [
            (cause, list(range(len(places_of(self.probes, cause)))))
            for cause in QUANTITIES
            if self._shared_shift(comparison, cause, near & (not alarm.is_mean))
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
        """Alarms whose changepoints fall in the same cells share it."""
        start, shots, now = alarm.changepoint, self.history.shots, self.history.position
        rounds = _UNSURE_ROUNDS[2 if len(alarm.qubits) == 2 else 1]
        unsure = range(start, min(start + rounds * shots, alarm.record + 1 - shots))
        key = now, *np.searchsorted(list(self.history.totals), [start + 1, unsure.stop]).tolist()
        self._comparisons = {k: each for k, each in self._comparisons.items() if k[0] == now}
        if key not in self._comparisons:
            self._comparisons[key] = Comparison(self.probes, self.history, unsure, faults)
        return self._comparisons[key]

    def _shared_shift(self, comparison: Comparison, cause: str, ignored: Flags) -> float:
        """The least that two halves of the chip have both moved by, so that no one part did it."""
        others = np.flatnonzero(~ignored[places_of(self.probes, cause)].any(axis=1))
        if len(others) < _LEAST_REGION:
            return 0
        halves = (comparison.pooled(cause, half.tolist()) for half in np.array_split(others, 2))
        shifts, scores = np.array(list(halves)).T
        return float(abs(shifts).min()) if max(scores.min(), -scores.max()) >= _LIKELY else 0

    def _spread(self, comparison: Comparison, cause: Quantity, part: int) -> list[int]:
        """The whole chip, or a region, if it has changed as this part has; or else the part."""
        shifts, scores = map(abs, comparison.moved[cause])
        alike = shifts >= _MATERIAL * shifts[part]
        hinted, moved = (alike & (scores >= least) for least in (_HINTED, _LIKELY))
        measured = np.isfinite(shifts).sum()
        own = np.isin(np.arange(len(self.probes.qubits)), places_of(self.probes, cause)[part])
        together = self._shared_shift(comparison, cause, own) > shifts[part] / 2
        if together or hinted.sum() >= max(measured // 2 + 1, _LEAST_REGION):
            return list(range(len(shifts)))
        moved[part] = True
        if moved.sum() < max(_LEAST_SCATTERED, measured / 5):
            moved &= self._joined(places_of(self.probes, cause), moved, part)
        return np.flatnonzero(moved).tolist() if moved.sum() >= _LEAST_REGION else [part]

    def _joined(self, places: Integers, moved: Flags, part: int) -> Flags:
        """Flags the parts that a path through those that `moved` joins to this one."""
        from scipy.sparse import coo_array, csgraph  # slow to load, and only probes need it

        count, pairs = len(self.probes.qubits), self.probes.pair_array
        pairs = pairs[np.isin(pairs, places[moved]).all(axis=1)]
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
        labels = csgraph.connected_components(graph, directed=False)[1][places[:, 0]]
        return np.asarray(labels == labels[part])
