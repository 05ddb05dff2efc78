"""Learning healthy ranges while watching: each end tightens at a look, until it has settled."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from escd_core.betting.sides import margin, slack
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.allowance import OUTWARD, Allowance
from escd_core.monitor.tally import HIGH, LOW, VALUE, Tally
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options, shared_rows
from escd_shared.arrays import Floats

Flags = NDArray[np.bool_]

_LOOKED_AT, _SETTLED, _CHANGED_AT = range(3, 6)
_ORIGIN, _SPELL, _COUNT = range(3)

_FIRST_LOOK, _LONGEST_GAP = 32, 16_384
"""In records. In between, there are four looks each time that the age doubles."""

_GROWTH = 1.1
"""A look passes over an observable whose count has grown by less since its last."""

_SETTLING = 0.1
"""Of its allowance. An end stops learning once its uncertainty adds no more to its bound."""

End = tuple[int, int]
"""An observable's index, and 0 for its `min` or 1 for its `max`."""


class AutoBaseline:
    """For the `chosen` observables. Its arrays have a row for each, and rounds are the stream's.

    An end remembers the look that gave its bound: the value and interval, and the round. It also
    has a flag for having settled, and from its alarm until after the recovery, the changepoint.
    An observable has the round at which it began, its last look's count, and the number of its
    spell of learning: each recovery begins another.
    """

    def __init__(
        self,
        observables: Sequence[Observable],
        chosen: Sequence[int],
        options: Options,
        risk: float,
    ) -> None:
        """`risk` is that of one end."""
        self.chosen, self.rows = list(chosen), {index: row for row, index in enumerate(chosen)}
        own = [observables[index] for index in chosen]
        self.tally, self.allowance = Tally(own, options, at_all_times=True), Allowance(own)
        self._risk, self._shots = risk, options.shape.shots_per_setting
        self.spectra = self.tally.spectra
        self._margins, self._slacks = np.array([(margin(o, 0), slack(o)) for o in own]).T[..., None]
        self.begin(0)

    def begin(self, origin: int) -> None:
        self._ends = np.full((len(self.chosen), 2, 6), np.nan)
        self._ends[..., _SETTLED] = 0
        self._own = np.tile([float(origin), 1.0, 0.0], (len(self.chosen), 1))
        self._moments = self.tally.empty()

    @property
    def values(self) -> Floats:
        """Traceless, like all here: for each end, the value when its bound was set."""
        return self._ends[..., VALUE]

    @property
    def interval(self) -> Floats:
        return self._ends[:, [0, 1], [LOW, HIGH]]

    @property
    def latest_ends(self) -> Flags:
        """Whether each observable's `max` is from a later look than its `min`."""
        return np.asarray(self._ends[:, 1, _LOOKED_AT] > self._ends[:, 0, _LOOKED_AT])

    @property
    def origins(self) -> Floats:
        return self._own[:, _ORIGIN]

    @property
    def unsettled(self) -> Flags:
        return np.asarray(self._ends[..., _SETTLED] == 0)

    @property
    def learning(self) -> Flags:
        """The ends that may tighten at the next look."""
        return self.unsettled & ~self._faulty()[:, None]

    def bounded(self) -> Flags:
        """The ends that have a bound which a state could cross."""
        return ~np.isnan(self.limits())

    def indices(self, rows: ArrayLike) -> list[int]:
        """Those of these rows' observables, in the monitor."""
        return [self.chosen[row] for row in np.flatnonzero(rows).tolist()]

    def counts(self) -> Floats:
        return self.tally.counts(self._moments)

    def limits(self) -> Floats:
        """The bounds to bet against. NaN for an end that no state could cross, as things stand."""
        bounds = self.allowance.widened(self.interval) + OUTWARD * self._margins
        crossable = OUTWARD * (self.spectra - bounds) > self._slacks
        # Some state must lie within the bound, or a side could never recover.
        inner = self.spectra - 2 * OUTWARD * self._slacks
        return np.where(crossable, np.clip(bounds, inner[:, :1], inner[:, 1:]), np.nan)

    def rounds_to_take(self, now: int, most: int) -> int:
        """From round `now`, so as not to pass a look."""
        looks = [origin + self._next_look(now - origin) - now for origin in self._busy_origins()]
        return min([most, *looks, *[self.tally.rounds_at_once] * bool(looks)])

    def add(self, snapshots: Snapshots, start: int, stop: int, now: int) -> None:
        """These rounds have been watched, and end before round `now`."""
        if self._busy_origins():
            self.tally.add(snapshots, start, stop, self._moments)
            self._forget(self.origins >= now)

    def fired(self, end: End, changepoint: int) -> None:
        """Its observable learns no more until it has recovered, and then from later records."""
        if (row := self.rows.get(end[0])) is not None:
            own = self._ends[row, end[1]]
            own[_CHANGED_AT] = np.fmin(own[_CHANGED_AT], changepoint)

    def faults(self) -> Floats:
        """A row for each end that `fired` has marked: its observable, 0 or 1, and changepoint."""
        changed_at = self._ends[..., _CHANGED_AT]
        rows, ends = np.nonzero(~np.isnan(changed_at))
        return np.column_stack([np.take(self.chosen, rows), ends, changed_at[rows, ends]])

    def look(self, now: int, firing: Iterable[End] | None) -> bool:
        """For the observables whose turn it is before round `now`. Returns whether any changed.

        `firing` is None if recoveries are not tracked. Then a fault is taken to last.
        """
        turns = [
            o for o in self._busy_origins() if now > o and o + self._next_look(now - 1 - o) == now
        ]
        if not turns:
            return False
        turn, before = np.isin(self.origins, turns), self._ends.copy()
        faulty = turn & self._faulty()
        if faulty.any():
            self._set_faults_aside(faulty, firing)
        counts = self.counts()
        due = turn & self.unsettled.any(axis=1) & (counts > _GROWTH * self._own[:, _COUNT])
        if due.any():
            self._own[due, _COUNT], spell = counts[due], self._own[:, _SPELL]
            found = self.tally.intervals(self._moments, self._risk / (spell * (spell + 1)))
            self._tighten(due, found.T, now)
        return not np.array_equal(before, self._ends, equal_nan=True)

    def start_from(self, index: int, learned: Floats) -> None:
        """Take a fixed baseline's value and interval as the first look."""
        self._ends[self.rows[index], :, : HIGH + 1] = learned[: HIGH + 1]

    def assume(self, values: Floats, rounds: float) -> None:
        """For planning: that so many rounds with these values were learned from."""
        risk = np.full(len(self.chosen), self._risk / 2)
        for age in rounds / _GROWTH * 0.25 ** np.arange(4, -1, -1):
            found = self.tally.intervals(self.tally.typical(values[self.chosen], age), risk)
            self._tighten(np.ones(len(risk), bool), found.T, 0)

    def adopt(
        self, old: "AutoBaseline", same: Mapping[int, int], unchanged: Collection[int]
    ) -> None:
        """`same` has old indices by new ones. Those `unchanged` also have the same allowance."""
        rows = {self.rows[index]: old.rows[was] for index, was in same.items()}
        new, before = list(rows), list(rows.values())
        self._ends[new], self._own[new] = old._ends[before], old._own[before]
        self._ends[[self.rows[index] for index in same if index not in unchanged], :, _SETTLED] = 0
        sides = {2 * row + end: 2 * was + end for row, was in rows.items() for end in (0, 1)}
        for rule, was, own, old_own in shared_rows(self.tally.rules, old.tally.rules, sides):
            self._moments[rule][own] = old._moments[was][old_own]
        self._own[:, _COUNT] = np.minimum(self._own[:, _COUNT], self.counts())

    def arrays(self) -> dict[str, Floats]:
        moments = {f"auto_moments{number}": each for number, each in enumerate(self._moments)}
        chosen = np.array(self.chosen, float)
        return {"auto": chosen, "auto_ends": self._ends, "auto_own": self._own} | moments

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for name, own in self.arrays().items():
            own[:] = arrays[name].reshape(own.shape)

    def _next_look(self, age: int) -> int:
        """The first age above this one. Age 0 counts, so that no block straddles an origin."""
        first, longest = (max(each // self._shots, 1) for each in (_FIRST_LOOK, _LONGEST_GAP))
        if age < first:
            return 0 if age < 0 else first
        gap = min(1 << max(age.bit_length() - 3, 0), longest)
        return age + gap - age % gap

    def _faulty(self) -> Flags:
        return np.asarray(~np.isnan(self._ends[..., _CHANGED_AT]).all(axis=1))

    def _busy_origins(self) -> list[int]:
        busy = self.unsettled.any(axis=1) | self._faulty()
        return [int(origin) for origin in np.unique(self.origins[busy])]

    def _forget(self, rows: Flags) -> None:
        if rows.any():
            self._own[rows, _COUNT] = 0
            for owners, moments in zip(self.tally.owners, self._moments, strict=True):
                moments[rows[owners]] = 0

    def _tighten(self, due: Flags, found: Floats, now: int) -> None:
        learning, ends = due[:, None] & self.unsettled, found[:, [LOW, HIGH]]
        rows, sides = np.nonzero(learning & ~(OUTWARD * (ends - self.interval) >= 0))
        self._ends[rows, sides, : HIGH + 1], self._ends[rows, sides, _LOOKED_AT] = found[rows], now
        # A few shots that agree put an end on the spectrum's edge, which is no reason to stop.
        value, widened = found[:, [VALUE]], self.allowance.widened
        near = OUTWARD * (widened(ends) - widened(value)) <= _SETTLING * self.allowance.past(value)
        beyond, hopeless = (
            OUTWARD * (widened(e) - self.spectra) >= 0 for e in (ends, ends[:, ::-1])
        )
        self._ends[learning & np.where(beyond, hopeless, near), _SETTLED] = 1

    def _set_faults_aside(self, faulty: Flags, firing: Iterable[End] | None) -> None:
        """Between a change and its alarm, the other end may have followed the value. Left there,
        it would fire at the repair. So it goes back to the look that the alarm was judged by.
        """
        still = ~np.isnan(self._ends[..., _CHANGED_AT]) & (firing is None)
        for index, end in firing or ():
            if index in self.rows:
                still[self.rows[index], end] = True
        ends, other = self._ends, self._ends[:, ::-1].copy()
        followed = ends[..., _LOOKED_AT] > other[..., _CHANGED_AT]
        looser = OUTWARD * (other[:, [0, 1], [LOW, HIGH]] - self.interval) > 0
        back = faulty[:, None] & followed & looser & ~still
        ends[back, :_SETTLED], ends[back, _SETTLED] = other[back, :_SETTLED], 0
        self._forget(faulty)
        over = faulty & ~still.any(axis=1)
        ends[over, :, _CHANGED_AT] = np.nan
        self._own[over, _SPELL] += 1
