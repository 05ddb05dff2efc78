"""Learning healthy ranges from one stretch of records."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from escd_core.baselines.baseline import TOO_WIDE, Baseline, End, risk_of_an_end
from escd_core.baselines.tally import Intervals, Tally
from escd_core.baselines.term_intervals import TermIntervals
from escd_core.means.block_sums import with_all_ended
from escd_core.measurement.snapshots import Snapshots, round_as_array, round_of_array
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options
from escd_shared.arrays import Flags, Floats
from escd_shared.records import Records


class FixedBaseline(Baseline):
    """It measures every observable, so that an alarm on a given range can say what it was before.

    Only the `wanted` ones get a range, and share the risk.
    """

    def __init__(
        self,
        observables: Sequence[Observable],
        options: Options,
        risk: float,
        rounds_from: Callable[[int], range],
    ) -> None:
        """`rounds_from` gives its stretch, for a monitor that starts at a round."""
        super().__init__(observables, range(len(observables)))
        self.tally, self._terms = Tally(observables, options), TermIntervals(observables, options)
        self.risk, self._rounds_from, self._shape = risk, rounds_from, options.shape
        self._in_pairs = any(rule.in_pairs for rule in self.tally.rules)
        self.wanted = np.array([each.is_learned for each in observables], bool)
        self._risks = np.full(len(observables), risk_of_an_end(observables, risk))
        self.begin(0)

    def begin(self, origin: int) -> None:
        count = len(self.chosen)
        self.rounds, self.is_over = self._rounds_from(origin), False
        self.origins = np.full(count, self.rounds.start)
        self.values, self.interval = np.full((2, count, 2), np.nan)
        self._unsteady = np.zeros(count, bool)
        # Each half of the stretch has its own, to tell whether the device was steady.
        self._moments = [np.stack([each, each]) for each in self.tally.empty()]
        self._terms.sums[:] = 0
        self.tally.forget()
        self._unpaired: Records | None = None

    def rounds_to_take(self, now: int, most: int, start: int) -> int:
        edges = () if self.is_over else (self.rounds.start, self._middle, self.rounds.stop)
        at_once = [self.tally.rounds_at_once] if edges else []
        return min([most, *at_once, *(edge - now for edge in edges if edge > now)])

    def learn(
        self, snapshots: Snapshots, rounds: range, now: int, firing: Iterable[End] | None
    ) -> bool:
        if self.is_over or now - 1 not in self.rounds:
            return False
        own, half = snapshots.following(self._unpaired), int(now > self._middle)
        self.tally.add(own, rounds.start, rounds.stop, [each[half] for each in self._moments])
        self._terms.add(own, rounds.start, rounds.stop)
        if self._in_pairs:
            self._unpaired = own.left_unpaired(rounds.start, rounds.stop)
        if now == self.rounds.stop:
            self.conclude()
        return self.is_over

    def conclude(self) -> None:
        """From what it has read."""
        if not self.chosen:  # The monitor has only a chip's limits, which learn for themselves.
            self.is_over = True
            return
        self._take_intervals([with_all_ended(each).sum(axis=0) for each in self._moments])
        first, second = (
            self.tally.intervals([each[half] for each in self._moments], self._risks)
            for half in (0, 1)
        )
        lower, upper = map(
            Intervals._make, np.where(first.value < second.value, (first, second), (second, first))
        )
        allowed = np.hypot(lower.high - lower.value, upper.value - upper.low)
        self._unsteady = upper.value - lower.value > allowed

    def assume(self, values: Floats, rounds: float) -> None:
        self._terms.assume(values, rounds)
        self._take_intervals(self.tally.typical(values, rounds))

    def adopt(self, old: "FixedBaseline", same: Mapping[int, int]) -> None:
        """End with what `old` learned from the same stretch. `same` has old indices by new ones."""
        new, before, self.is_over = list(same), list(same.values()), True
        self.values[new], self.interval[new] = old.values[before], old.interval[before]
        self._unsteady[new] = old._unsteady[before]

    def waiting(self) -> Flags:
        return np.zeros_like(self.wanted) if self.is_over else self.wanted

    def warnings(self, among: Flags) -> list[str]:
        wanted = among & self.wanted & self.is_over
        warnings = []
        if (unmeasured := wanted & np.isnan(self.values).all(axis=1)).any():
            warnings.append(
                f"{unmeasured.sum()} left out and not watched: {self._names(unmeasured)}. "
                "The baseline never measured them"
            )
        if (wide := wanted & self._too_wide(self.interval)).any():
            warnings.append(
                f"the baseline leaves {self._names(wide)} uncertain by up to "
                f"±{np.diff(self.interval[wide]).max() / 2:.2g}, which is added to the tolerance. "
                "A longer one would give a narrower range"
            )
        if (unsteady := wanted & self._unsteady).any():
            warnings.append(
                f"the baseline's two halves disagree on {self._names(unsteady)}, so the device was "
                "not steady and the range may be wrong. Choose another stretch"
            )
        return warnings

    def arrays(self) -> dict[str, Floats]:
        if self.is_over:
            return self._results()
        unpaired = {"baseline_unpaired": round_as_array(self._unpaired)} if self._unpaired else {}
        return self._sums() | unpaired

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        self.is_over = "fixed_values" in arrays
        for name, own in (self._results() if self.is_over else self._sums()).items():
            own[:] = arrays[name]
        self._unpaired = round_of_array(self._shape, arrays.get("baseline_unpaired"))

    @property
    def _middle(self) -> int:
        return self.rounds.start + len(self.rounds) // 2

    def _results(self) -> dict[str, Floats]:
        arrays = self.values, self.interval, self._unsteady
        return dict(zip(("fixed_values", "fixed_interval", "fixed_unsteady"), arrays, strict=True))

    def _sums(self) -> dict[str, Floats]:
        moments = {f"moments{number}": each for number, each in enumerate(self._moments)}
        return moments | self.tally.memories("baseline") | {"terms": self._terms.sums}

    def _take_intervals(self, moments: Sequence[Floats]) -> None:
        """The rules', or the terms' where those are too wide."""
        whole = self.tally.intervals(moments, self._risks)
        terms = Intervals(*np.clip(self._terms.intervals(self._risks[0]), *self.tally.spectra.T))
        narrower = terms.high - terms.low < whole.high - whole.low
        best = Intervals(*np.where(self._too_wide(whole.ends) & narrower, terms, whole))
        self.values[:], self.interval, self.is_over = best.value[:, None], best.ends, True

    def _too_wide(self, interval: Floats) -> Flags:
        allowed = self.allowance.past(interval).min(axis=1)
        return np.asarray(np.diff(interval).ravel() / 2 > TOO_WIDE * allowed)
