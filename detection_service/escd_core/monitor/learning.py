"""Learning healthy ranges from a stretch of records."""

from collections.abc import Mapping, Sequence

import numpy as np

from escd_core.betting.sides import Range, build_sides
from escd_core.means.moments import add_series
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.rules.choice import build_rules
from escd_core.rules.rule import Options
from escd_shared.arrays import Floats
from escd_shared.errors import listed_names

_VALUE, _LOW, _HIGH, _UNSTEADY = range(4)
_TOO_WIDE = 1.5
"""Times the tolerance, for half an interval."""


class Learning:
    """It bets on nothing, but reads by the rules of both sides of every observable, at limit 0."""

    def __init__(self, observables: Sequence[Observable], options: Options, risk: float) -> None:
        self.sides = build_sides(observables, [(0.0, 0.0)] * len(observables))
        self.rules, self.risk = build_rules(observables, self.sides, options), risk
        self._observables = observables
        self.wanted = np.array([each.tolerance is not None for each in observables])
        self._risk_of_an_end = risk / max(2 * int(self.wanted.sum()), 1)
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
        count = min(stop - start, end - first, *(rule.rounds_at_once for rule in self.rules))
        for rule, moments in zip(self.rules, self._moments, strict=True):
            observed = rule.observe(snapshots, start, start + count)
            add_series(rule.series(observed), moments[int(first >= middle)])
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
        wide = self.wanted & ((high - low) / 2 > _TOO_WIDE * tolerance)
        unmeasured = self.wanted & np.isnan(value)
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
                texts, (unmeasured, wide, self.wanted & (unsteady > 0)), strict=True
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
            ends = rule.least_values(own, self._risk_of_an_end * c.weight / weight[c.side])
            for end, (count, total, _), sign, index in zip(
                ends, own, c.sign, owner[c.side], strict=True
            ):
                at = int(sign > 0), int(index)
                if count and (end > least[at] or np.isnan(means[at])):
                    least[at], means[at] = max(end, least[at]), total / count
        low, high = np.sort([least[1], -least[0]], axis=0)
        value = np.clip(means.mean(axis=0), low, high)
        return np.asarray(np.where(np.isnan(value), np.nan, [value, low, high]))
