"""What a monitor needs of a baseline, and how far a learned range reaches past its interval."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from escd_core.baselines.tally import Tally
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.text import listed_names

End = tuple[int, int]
"""An observable's index, and 0 for its `min` or 1 for its `max`."""

OUTWARD = np.array([-1.0, 1.0])
TOO_WIDE = 1.5
"""An interval that reaches further from its value than this many allowances gets a warning."""


class Baseline(ABC):
    """It learns the healthy values of a monitor's `chosen` observables.

    Its arrays have a row for each of them, and a pair is the lower end and then the upper. Values
    are traceless, and NaN until they are known. Rounds count from the stream's first.
    """

    tally: Tally
    values: Floats
    """For each end, the value when its bound was set."""
    interval: Floats
    origins: Integers
    """The round from which each observable is learned."""

    def __init__(self, observables: Sequence[Observable], chosen: Iterable[int]) -> None:
        self.chosen = list(chosen)
        self.places = np.array(self.chosen, np.int64)
        """The same, to index arrays with."""
        self.rows = {index: row for row, index in enumerate(self.chosen)}
        self.observables = [observables[index] for index in self.chosen]
        self.allowance = Allowance(self.observables)
        self._in_code = np.array([bool(each.in_code) for each in self.observables], bool)[:, None]

    @abstractmethod
    def begin(self, origin: int) -> None:
        """Forget all, for a monitor that starts at this round."""

    @abstractmethod
    def rounds_to_take(self, now: int, most: int, start: int) -> int:
        """From round `now`, so as not to pass a round at which its ranges may change.

        The monitor's blocks are counted from round `start`.
        """

    @abstractmethod
    def learn(
        self, snapshots: Snapshots, rounds: range, now: int, firing: Iterable[End] | None
    ) -> bool:
        """From these of the snapshots' rounds, which end before `now`. Returns whether it changed.

        `firing` is None if recoveries are not tracked.
        """

    @abstractmethod
    def assume(self, values: Floats, rounds: float) -> None:
        """For planning: that it learned from so many rounds, in which all had these values."""

    @abstractmethod
    def waiting(self) -> Flags:
        """The observables that have no bound yet, and may still get one."""

    @abstractmethod
    def warnings(self, among: Flags) -> list[str]:
        """What is amiss with the ranges of these observables."""

    @abstractmethod
    def arrays(self) -> dict[str, Floats]:
        """Its state."""

    @abstractmethod
    def restore(self, arrays: Mapping[str, Floats]) -> None:
        """A `ValueError` or `KeyError` if they do not fit."""

    def ranges(self) -> Floats:
        """A code's allowance counts from the usual value, but its range still holds the interval.

        A fault adds so little to a stabilizer's rate that the sum of the two would hide it.
        """
        ranges = self.allowance.widened(self.interval)
        if not self._in_code.any():
            return ranges
        of_usual = OUTWARD * self.allowance.widened(self.values)
        of_code = OUTWARD * np.maximum(of_usual, OUTWARD * self.interval)
        return np.where(self._in_code, of_code, ranges)

    def indices(self, rows: ArrayLike) -> list[int]:
        """The monitor's indices of the observables in the flagged rows."""
        return [self.chosen[row] for row in np.flatnonzero(rows).tolist()]

    def _names(self, rows: Flags) -> str:
        return listed_names([self.observables[row].name for row in np.flatnonzero(rows).tolist()])


class Allowance:
    def __init__(self, observables: Sequence[Observable]) -> None:
        self._tolerance = np.array([each.tolerance for each in observables], float)[:, None]
        self._factor = np.array([each.factor for each in observables], float)[:, None]
        self._opposite_ends = np.reshape([each.possible[::-1] for each in observables], (-1, 2))
        self._unwatched = np.array([each.only for each in observables])[:, None] == ["max", "min"]
        self._beyond = 2 * np.diff(np.reshape([each.spectrum for each in observables], (-1, 2)))

    def past(self, ends: Floats) -> Floats:
        """The tolerance, or what the factor adds to the distance from the far end, if less.

        An end that is not watched reaches past all values.
        """
        distance = np.maximum(OUTWARD * (ends - self._opposite_ends), 0)
        allowed = np.fmin(self._tolerance, (self._factor - 1) * distance)
        return np.asarray(np.where(self._unwatched, self._beyond, allowed))

    def widened(self, ends: Floats) -> Floats:
        return np.asarray(ends + OUTWARD * self.past(ends))


def risk_of_an_end(observables: Sequence[Observable], risk: float) -> float:
    return risk / max(2 * sum(each.is_learned for each in observables), 1)
