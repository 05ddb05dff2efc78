"""Learning healthy ranges while watching: each end tightens at a look, until it has settled."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from escd_core.baselines.baseline import OUTWARD, TOO_WIDE, Baseline, End, risk_of_an_end
from escd_core.baselines.tally import FEWEST_BLOCKS, Intervals, Tally
from escd_core.betting.sides import margin, slack
from escd_core.measurement.blocks import rounds_in_a_block
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.rules.rule import Options, pass_memory, shared_rows
from escd_shared.arrays import Flags, Floats

_LONGEST_GAP = 16_384
"""In records. Until then, there are four looks each time that the age doubles."""

_GROWTH = 1.1
"""A look passes over an observable whose count has grown by less since its last."""

_SETTLING = 0.1
"""Of its allowance. An end stops learning once its uncertainty adds no more to its bound."""

_FINE = 0.01
"""Of a spectrum's width. A range that is uncertain by less needs no warning."""


class AutoBaseline(Baseline):
    def __init__(
        self,
        observables: Sequence[Observable],
        chosen: Iterable[int],
        options: Options,
        risk: float,
    ) -> None:
        super().__init__(observables, chosen)
        self.tally = Tally(self.observables, options, at_all_times=True)
        self._risk, self._shots = risk_of_an_end(observables, risk), options.shape.shots_per_setting
        self._spectra = self.tally.spectra
        self._margins = np.array([[margin(each, 0)] for each in self.observables])
        self._slacks = np.array([[slack(each)] for each in self.observables])
        self.begin(0)

    def begin(self, origin: int) -> None:
        count = len(self.chosen)
        self.values, self.interval = np.full((2, count, 2), np.nan)
        self._far_ends = np.full((count, 2), np.nan)
        """For each end, the other end of the interval that gave its bound."""
        self._looked_at = np.full((count, 2), np.nan)
        """The round of the look that did."""
        self._changed_at = np.full((count, 2), np.nan)
        """From an end's alarm until after its recovery, the changepoint."""
        self.settled = np.zeros((count, 2), bool)
        self.origins = np.full(count, origin)
        self._spells = np.ones(count)
        """Each recovery begins another spell of learning, with a smaller share of the risk."""
        self._last_counts = np.zeros(count)
        """Each observable's number of estimates at its last look."""
        self._scatters = np.zeros(count, bool)
        """Whether it has been seen to scatter from round to round."""
        self._moments = self.tally.empty()
        self.tally.forget()

    def max_is_newer(self) -> Flags:
        """Whether each observable's `max` is from a later look than its `min`."""
        of_min, of_max = self._looked_at.T
        return np.asarray(of_max > of_min)

    def tightening(self) -> Flags:
        """The ends that may tighten at the next look."""
        return ~self.settled & ~self._faulty()[:, None]

    def bounded(self) -> Flags:
        """The ends that have a bound which a state could cross."""
        return ~np.isnan(self.limits())

    def hopeless(self) -> Flags:
        """The observables that have settled without a bound."""
        return np.asarray((self.settled & ~self.bounded()).all(axis=1))

    def waiting(self) -> Flags:
        return np.asarray(~self.bounded().any(axis=1) & ~self.settled.all(axis=1))

    def counts(self) -> Floats:
        return self.tally.counts(self._moments)

    def limits(self) -> Floats:
        """The bounds to bet against. NaN for an end that no state could cross, as things stand."""
        bounds = self.ranges() + OUTWARD * self._margins
        crossable = OUTWARD * (self._spectra - bounds) > self._slacks
        # Some state must lie within the bound, or a side could never recover.
        lowest, highest = np.hsplit(self._spectra - 2 * OUTWARD * self._slacks, 2)
        return np.where(crossable, np.clip(bounds, lowest, highest), np.nan)

    def rounds_to_take(self, now: int, most: int, start: int) -> int:
        looks = [self._next_look(origin, now, start) - now for origin in self._busy_origins()]
        return min(most, self.tally.rounds_at_once, *looks) if looks else most

    def learn(
        self, snapshots: Snapshots, rounds: range, now: int, firing: Iterable[End] | None
    ) -> bool:
        if not (origins := self._busy_origins()):
            return False
        self.tally.add(snapshots, rounds.start, rounds.stop, self._moments)
        self._forget(self.origins >= now)
        start = now - rounds.stop - snapshots.rounds_before
        turns = [o for o in origins if now > o and self._next_look(o, now - 1, start) == now]
        return bool(turns) and self._look(np.isin(self.origins, turns), now, firing)

    def fired(self, end: End, changepoint: int) -> None:
        """Its observable learns no more until it has recovered, and then from later records."""
        index, upper = end
        if (row := self.rows.get(index)) is not None:
            self._changed_at[row, upper] = np.fmin(self._changed_at[row, upper], changepoint)

    def faults(self) -> Floats:
        """A row for each end that `fired` has marked: its observable, 0 or 1, and changepoint."""
        rows, ends = np.nonzero(~np.isnan(self._changed_at))
        return np.column_stack([np.take(self.chosen, rows), ends, self._changed_at[rows, ends]])

    def start_from(self, other: Baseline, same: Mapping[int, int]) -> None:
        """Take another baseline's ranges as the first look. `same` has its indices by ours."""
        new, before = [self.rows[i] for i in same], [other.rows[i] for i in same.values()]
        self.values[new], self.interval[new] = other.values[before], other.interval[before]
        self._far_ends[new] = other.interval[before, ::-1]

    def assume(self, values: Floats, rounds: float) -> None:
        risk = np.full(len(self.chosen), self._risk / 2)
        for age in rounds / _GROWTH * 0.25 ** np.arange(4, -1, -1):
            found = self.tally.intervals(self.tally.typical(values[self.chosen], age), risk)
            self._tighten(np.ones(len(risk), bool), found, 0)

    def adopt(
        self, old: "AutoBaseline", same: Mapping[int, int], unchanged: Collection[int]
    ) -> None:
        """`same` has old indices by new ones. Those `unchanged` also have the same allowance."""
        rows = {self.rows[index]: old.rows[was] for index, was in same.items()}
        for own, before in zip(self._by_row().values(), old._by_row().values(), strict=True):
            own[list(rows)] = before[list(rows.values())]
        self.settled[[self.rows[index] for index in same if index not in unchanged]] = False
        sides = {2 * row + end: 2 * was + end for row, was in rows.items() for end in (0, 1)}
        for rule, was, new_rows, old_rows in shared_rows(self.tally.rules, old.tally.rules, sides):
            self._moments[rule][new_rows] = old._moments[was][old_rows]
        pass_memory(old.tally.rules, self.tally.rules, rows)
        self._last_counts = np.minimum(self._last_counts, self.counts())

    def warnings(self, among: Flags) -> list[str]:
        uncertainty = OUTWARD * (self.interval - self.values)
        allowance = self.allowance.past(self.interval)
        wide = uncertainty > np.maximum(TOO_WIDE * allowance, _FINE * np.diff(self._spectra))
        wide &= among[:, None] & ~self.settled & self.bounded()
        if not wide.any():
            return []
        return [
            f"the range of {self._names(np.asarray(wide.any(axis=1)))} is still wide, so a change "
            f"of less than {(uncertainty + allowance)[wide].max():.2g} may be missed for now"
        ]

    def arrays(self) -> dict[str, Floats]:
        moments = {f"auto_moments{number}": each for number, each in enumerate(self._moments)}
        sums = moments | self.tally.memories("auto")
        return {"auto": np.array(self.chosen, float)} | self._by_row() | sums

    def restore(self, arrays: Mapping[str, Floats]) -> None:
        for name, own in self.arrays().items():
            own[:] = arrays[name]

    def _by_end(self) -> dict[str, NDArray[Any]]:
        return {
            "auto_values": self.values,
            "auto_interval": self.interval,
            "auto_far_ends": self._far_ends,
            "auto_looked_at": self._looked_at,
            "auto_changed_at": self._changed_at,
            "auto_settled": self.settled,
        }

    def _by_row(self) -> dict[str, NDArray[Any]]:
        return self._by_end() | {
            "auto_origins": self.origins,
            "auto_spells": self._spells,
            "auto_scatters": self._scatters,
            "auto_last_counts": self._last_counts,
        }

    def _next_look(self, origin: int, now: int, start: int) -> int:
        """The first round after `now`, for what is learned from `origin` on. That counts as one.

        Looks come between the blocks, so that a bound is fixed before the block that it judges.
        """
        if now < origin:
            return origin
        block = rounds_in_a_block(self._shots)
        first = origin + (start - origin) % block
        age, longest = (now - first) // block, max(_LONGEST_GAP // (block * self._shots), 1)
        gap = min(1 << max(age.bit_length() - 3, 0), longest)
        return first + block * max(age + gap - age % gap, FEWEST_BLOCKS)

    def _faulty(self) -> Flags:
        return np.asarray(~np.isnan(self._changed_at).all(axis=1))

    def _busy_origins(self) -> list[int]:
        busy = ~self.settled.all(axis=1) | self._faulty()
        return [int(origin) for origin in np.unique(self.origins[busy])]

    def _forget(self, rows: Flags) -> None:
        if rows.any():
            self._last_counts[rows] = 0
            for owners, moments in zip(self.tally.owners, self._moments, strict=True):
                moments[rows[owners]] = 0
            self.tally.forget(np.flatnonzero(rows).tolist())

    def _look(self, turn: Flags, now: int, firing: Iterable[End] | None) -> bool:
        """For the observables whose `turn` it is. Returns whether any end changed."""
        before = np.array(list(self._by_end().values()))
        if (faulty := turn & self._faulty()).any():
            self._set_faults_aside(faulty, firing)
        self._allow_for_scatter(turn & ~self._faulty() & ~self.settled.all(axis=1))
        counts = self.counts()
        due = turn & ~self.settled.all(axis=1) & (counts > _GROWTH * self._last_counts)
        if due.any():
            self._last_counts[due] = counts[due]
            risk = self._risk / (self._spells * (self._spells + 1))
            self._tighten(due, self.tally.intervals(self._moments, risk), now)
        return not np.array_equal(before, list(self._by_end().values()), equal_nan=True)

    def _allow_for_scatter(self, among: Flags) -> None:
        """The first rounds may have agreed by chance. So once scatter shows, bounds are set anew.

        A wider bound can only lower the chance of an alarm.
        """
        rows = [row for rule in self.tally.rules for row in rule.scattered()]
        if (newly := among & ~self._scatters & np.isin(np.arange(len(among)), rows)).any():
            self._scatters |= newly
            self._set_looks(newly[:, None], np.nan, np.nan, np.nan, np.nan)
            self.settled[newly], self._last_counts[newly] = False, 0

    def _tighten(self, due: Flags, found: Intervals, now: int) -> None:
        learning, ends, value = due[:, None] & ~self.settled, found.ends, found.value[:, None]
        # Any end is tighter than none, which is NaN.
        tighter = learning & ~np.isnan(ends) & ~(OUTWARD * (ends - self.interval) >= 0)
        self._set_looks(tighter, value, ends, ends[:, ::-1], now)
        # A few shots that agree put an end on the spectrum's edge, which is no reason to stop.
        widened = self.allowance.widened
        near = OUTWARD * (widened(ends) - widened(value)) <= _SETTLING * self.allowance.past(value)
        beyond, hopeless = (
            OUTWARD * (widened(each) - self._spectra) >= 0 for each in (ends, ends[:, ::-1])
        )
        self.settled[learning & np.where(beyond, hopeless, near)] = True

    def _set_looks(self, ends: Flags, *look: Any) -> None:
        """`look` is the value, the bound, the far end and the round."""
        arrays = self.values, self.interval, self._far_ends, self._looked_at
        for own, new in zip(arrays, look, strict=True):
            np.copyto(own, new, where=ends)

    def _set_faults_aside(self, faulty: Flags, firing: Iterable[End] | None) -> None:
        """Between a change and its alarm, the other end may have followed the value. Left there,
        it would fire at the repair. So it goes back to the look that the alarm was judged by.
        """
        # If recoveries are not tracked, a fault is taken to last.
        still = ~np.isnan(self._changed_at) & (firing is None)
        for index, upper in firing or ():
            if index in self.rows:
                still[self.rows[index], upper] = True
        look = self.values, self._far_ends, self.interval, self._looked_at
        value, bound, far_end, looked_at = (each[:, ::-1].copy() for each in look)
        followed = self._looked_at > self._changed_at[:, ::-1]
        looser = OUTWARD * (bound - self.interval) > 0
        back = faulty[:, None] & followed & looser & ~still
        self._set_looks(back, value, bound, far_end, looked_at)
        self.settled[back] = False
        self._forget(faulty)
        over = faulty & ~still.any(axis=1)
        self._changed_at[over] = np.nan
        self._spells[over] += 1
