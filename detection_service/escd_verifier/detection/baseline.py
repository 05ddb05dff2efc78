"""Learning healthy ranges from a stretch of records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from escd_shared.arrays import Floats, Integers
from escd_shared.errors import listed_names
from escd_shared.kernel import kernel
from escd_verifier.detection.intervals import chernoff, inverted_bets
from escd_verifier.estimation.matches import Matches
from escd_verifier.estimation.shots import MatchedShots
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.rule import Rule
from escd_verifier.evidence.sides import Range, Side
from escd_verifier.observables.observable import Observable

_VALUE, _LOW, _HIGH, _UNSTEADY = range(4)
_TOO_WIDE = 1.5
"""Times the tolerance, for half an interval."""


class Baseline:
    """`sides` are both sides of every observable with their limits at 0, and `rules` are theirs."""

    def __init__(
        self,
        observables: Sequence[Observable],
        sides: Sequence[Side],
        rules: Sequence[Rule],
        risk: float,
    ) -> None:
        self.sides, self.rules = sides, rules
        self.rounds_at_once = min(rule.rounds_at_once for rule in rules)
        self._observables = observables
        self._wanted = np.array([each.tolerance is not None for each in observables])
        self._risk = risk / max(2 * int(self._wanted.sum()), 1)
        self.begin(range(0))

    def begin(self, rounds: range) -> None:
        """`rounds` count from the stream's first."""
        self.rounds = rounds
        self.learned: Floats | None = None
        """Once it is over: each observable's traceless value, its interval, and 1 if unsteady."""

        self._moments = [np.zeros((2, len(rule.constraints), 3)) for rule in self.rules]

    def add(self, snapshots: Snapshots, start: int, stop: int, first: int) -> int:
        """Take some rounds from `start`, which is round `first` of the stream. Returns how many."""
        middle = self.rounds.start + len(self.rounds) // 2
        end = middle if first < middle else self.rounds.stop
        count = min(stop - start, end - first, self.rounds_at_once)
        for rule, moments in zip(self.rules, self._moments, strict=True):
            observed = rule.observe(snapshots, start, start + count)
            _add_up(*_series(observed, rule, snapshots.shots), moments[int(first >= middle)])
        if first + count == self.rounds.stop:
            self.learned = self._conclude()
        return count

    def ranges(self) -> list[Range | None]:
        """Traceless. None for an observable that was never measured, or has a range of its own."""
        assert self.learned is not None
        return [
            None
            if each.tolerance is None or np.isnan(low)
            else (low - each.tolerance, high + each.tolerance)
            for each, (_, low, high, _) in zip(
                self._observables, self.learned.tolist(), strict=True
            )
        ]

    def warnings(self) -> list[str]:
        if self.learned is None:
            return []
        value, low, high, unsteady = self.learned.T
        tolerance = np.array([each.tolerance or 0 for each in self._observables])
        wide = self._wanted & ((high - low) / 2 > _TOO_WIDE * tolerance)
        unmeasured = self._wanted & np.isnan(value)
        widest = np.max(high - low, where=wide, initial=0) / 2
        texts = (
            f"{unmeasured.sum()} left out, which the baseline never measured: {{}}",
            f"the baseline leaves {{}} uncertain by up to ±{widest:.2g}, which is added to the "
            "tolerance. A longer one would give a narrower range",
            "the baseline's two halves disagree on {}, so the device was not steady and the range "
            "may be wrong. Choose another stretch",
        )
        return [
            text.format(
                listed_names([self._observables[i].name for i in np.flatnonzero(flags).tolist()])
            )
            for text, flags in zip(
                texts, (unmeasured, wide, self._wanted & (unsteady > 0)), strict=True
            )
            if flags.any()
        ]

    def arrays(self) -> dict[str, Floats]:
        if self.learned is not None:
            return {"learned": self.learned}
        return {f"moments{number}": each for number, each in enumerate(self._moments)}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.learned = arrays.get("learned")
        for name, own in self.arrays().items():
            if name != "learned":
                own[:] = arrays[name]
            elif own.shape != (len(self._observables), 4):
                raise ValueError

    def _conclude(self) -> Floats:
        value, low, high = self._intervals([each.sum(axis=0) for each in self._moments])
        first, second = (self._intervals([each[half] for each in self._moments]) for half in (0, 1))
        lower, upper = np.where(first[_VALUE] < second[_VALUE], (first, second), (second, first))
        allowed = np.hypot(lower[_HIGH] - lower[_VALUE], upper[_VALUE] - upper[_LOW])
        return np.stack([value, low, high, upper[_VALUE] - lower[_VALUE] > allowed], axis=1)

    def _intervals(self, moments: Sequence[Floats]) -> Floats:
        """Rows of values, lower ends and upper ends. Each end is the best of its side's rules."""
        owner, _, _, _, weight, _ = np.array(self.sides).T
        spectra = np.array([each.spectrum for each in self._observables]).T
        # For each sign: the least that sign · value can be, and the mean that showed it.
        least, means = spectra[::-1] * [[-1], [1]], np.full_like(spectra, np.nan)
        for rule, own in zip(self.rules, moments, strict=True):
            c = rule.constraints
            if rule.two_valued:
                ends = chernoff(c, own, self._risk)
            else:
                ends = inverted_bets(rule, own, self._risk * c.weight / weight[c.side])
            for end, (count, total, _), sign, index in zip(
                ends, own, c.sign, owner[c.side], strict=True
            ):
                at = int(sign > 0), int(index)
                if count and (end > least[at] or np.isnan(means[at])):
                    least[at], means[at] = max(end, least[at]), total / count
        low, high = np.sort([least[1], -least[0]], axis=0)
        value = np.clip(means.mean(axis=0), low, high)
        return np.asarray(np.where(np.isnan(value), np.nan, [value, low, high]))


def _series(observed: Any, rule: Rule, shots: int) -> tuple[Floats, Integers, Integers, int]:
    """The estimates, where each constraint's begin and end, and how many each counts for."""
    rows = rule.constraints.row
    if isinstance(observed, MatchedShots):
        ends, values, each = observed.ends * shots, observed.shots.reshape(-1), 1
    elif isinstance(observed, Matches):
        ends, values, each = observed.ends, observed.values, shots if rule.two_valued else 1
    else:
        ends, values, each = (
            np.arange(len(observed) + 1) * observed.shape[1],
            observed.reshape(-1),
            1,
        )
    return values, ends[rows], ends[rows + 1], each


@kernel
def _add_up(values: Floats, starts: Integers, stops: Integers, each: int, moments: Floats) -> None:
    """One at a time, so that the sums do not depend on batching."""
    for constraint, own in enumerate(moments):
        count, total, squares = own
        for value in values[starts[constraint] : stops[constraint]]:
            count, total, squares = count + each, total + each * value, squares + each * value**2
        own[0], own[1], own[2] = count, total, squares
