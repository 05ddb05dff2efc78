"""Learning healthy ranges from a stretch of records."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from escd_core.betting.sides import Range
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.allowance import TOO_WIDE, Allowance
from escd_core.monitor.checkpoint import round_as_array, round_of_array
from escd_core.monitor.tally import HIGH, LOW, VALUE, Tally
from escd_core.monitor.term_intervals import TermIntervals
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options
from escd_shared.arrays import Floats
from escd_shared.errors import listed_names
from escd_shared.records import Records


class Learning:
    def __init__(self, observables: Sequence[Observable], options: Options, risk: float) -> None:
        self._tally, self._terms = Tally(observables, options), TermIntervals(observables, options)
        self.sides, self.rules, self.risk = self._tally.sides, self._tally.rules, risk
        self._shape, self._in_pairs = options.shape, any(rule.step > 1 for rule in self.rules)
        self._observables, self._allowance = observables, Allowance(observables)
        self.wanted = np.array([each.is_learned for each in observables])
        self._risks = np.full(len(observables), risk_of_an_end(observables, risk))
        self.begin(range(0))

    def begin(self, rounds: range) -> None:
        """`rounds` count from the stream's first."""
        self.rounds = rounds
        self.learned: Floats | None = None
        """Once it is over: each observable's traceless value, its interval, and 1 if unsteady."""

        self._moments = [np.stack([each, each]) for each in self._tally.empty()]
        self._terms.moments[:] = 0
        self._unpaired: Records | None = None

    def add(self, snapshots: Snapshots, start: int, stop: int, first: int) -> None:
        """Take the rounds from `start`, which is round `first` of the stream, up to `stop`."""
        middle = self.rounds.start + len(self.rounds) // 2
        while start < stop:
            end = middle if first < middle else self.rounds.stop
            count = min(stop - start, end - first, self._tally.rounds_at_once)
            own = snapshots.following(self._unpaired)
            half = [each[int(first >= middle)] for each in self._moments]
            self._tally.add(own, start, start + count, half)
            self._terms.add(own, start, start + count)
            if self._in_pairs:
                self._unpaired = own.left_unpaired(start, start + count)
            start, first = start + count, first + count
        if first == self.rounds.stop:
            self.conclude()

    def conclude(self) -> None:
        whole = self._intervals([each.sum(axis=0) for each in self._moments])
        first, second = (
            self._tally.intervals([each[half] for each in self._moments], self._risks)
            for half in (0, 1)
        )
        lower, upper = np.where(first[VALUE] < second[VALUE], (first, second), (second, first))
        allowed = np.hypot(lower[HIGH] - lower[VALUE], upper[VALUE] - upper[LOW])
        self.learned = np.stack([*whole, upper[VALUE] - lower[VALUE] > allowed], axis=1)

    def ranges(self) -> list[Range | None]:
        """Traceless. None for an observable that was never measured, or has a range of its own."""
        assert self.learned is not None
        ranges = self._allowance.widened(self.learned[:, [LOW, HIGH]]).tolist()
        return [None if np.isnan(low) else (low, high) for low, high in ranges]

    def warnings(self, replaced: Sequence[int] = ()) -> list[str]:
        """`replaced` are the observables whose ranges no longer come from it."""
        if self.learned is None:
            return []
        value, low, high, unsteady = self.learned.T
        wanted = self.wanted.copy()
        wanted[list(replaced)] = False
        wide, unmeasured = wanted & self._too_wide(self.learned), wanted & np.isnan(value)
        widest = np.max(high - low, where=wide, initial=0) / 2
        texts = (
            f"{unmeasured.sum()} left out and not watched: {{}}. The baseline never measured them",
            f"the baseline leaves {{}} uncertain by up to ±{widest:.2g}, which is added to the "
            "tolerance. A longer one would give a narrower range",
            "the baseline's two halves disagree on {}, so the device was not steady and the range "
            "may be wrong. Choose another stretch",
        )
        return [
            text.format(
                listed_names([self._observables[i].name for i in np.flatnonzero(flags).tolist()])
            )
            for text, flags in zip(texts, (unmeasured, wide, wanted & (unsteady > 0)), strict=True)
            if flags.any()
        ]

    def arrays(self) -> dict[str, Floats]:
        if self.learned is not None:
            return {"learned": self.learned}
        moments = {f"moments{number}": each for number, each in enumerate(self._moments)}
        if self._unpaired is not None:
            moments["baseline_unpaired"] = round_as_array(self._unpaired)
        return moments | {"terms": self._terms.moments}

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.learned, self._unpaired = arrays.get("learned"), None
        for name, own in self.arrays().items():
            if name != "learned":
                # A state from before version 4 counted no terms, and goes on without them.
                own[:] = arrays.get(name, np.nan) if name == "terms" else arrays[name]
            elif own.shape != (len(self._observables), 4):
                raise ValueError
        self._unpaired = round_of_array(self._shape, arrays.get("baseline_unpaired"))

    def typical(self, values: Floats, rounds: float) -> Floats:
        """For planning: each value and interval, after so many rounds with these values."""
        self._terms.assume(values, rounds)
        return self._intervals(self._tally.typical(values, rounds)).T

    def _intervals(self, moments: Sequence[Floats]) -> Floats:
        """The rules', or the terms' where those are too wide."""
        whole = self._tally.intervals(moments, self._risks)
        by_terms = np.clip(self._terms.intervals(self._risks[0]), *self._tally.spectra.T)
        narrower = by_terms[HIGH] - by_terms[LOW] < whole[HIGH] - whole[LOW]
        return np.where(self._too_wide(whole.T) & narrower, by_terms, whole)

    def _too_wide(self, learned: Floats) -> NDArray[np.bool_]:
        ends = learned[:, [LOW, HIGH]]
        return np.asarray(
            np.diff(ends)[:, 0] / 2 > TOO_WIDE * self._allowance.past(ends).min(axis=1)
        )


def risk_of_an_end(observables: Sequence[Observable], risk: float) -> float:
    return risk / max(2 * sum(each.is_learned for each in observables), 1)
