"""The matched rule for a code's rates. Every shot measures them, and is read once for them all."""

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.shot_bets import Shots
from escd_core.measurement.blocks import block_ends
from escd_core.measurement.events import values_of
from escd_core.measurement.shots import MatchedShots
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.observables.operators import PauliSum
from escd_core.rules.matched import MatchedSums
from escd_core.rules.mean import MatchedBursts
from escd_shared.arrays import Floats

_VALUES_AT_ONCE = 1 << 20


class CodeRates(MatchedSums):
    def _build(self) -> Constraints:
        codes, rows = zip(
            *(each.in_code for each in self._observables if each.in_code), strict=True
        )
        self._code, self._own_rows, count = codes[0], np.array(rows), len(rows)
        self.rounds_at_once = max(
            _VALUES_AT_ONCE // count // self.options.shape.shots_per_setting, 1
        )
        always = Terms.of([PauliSum(0.0, {(): 1.0})] * count)
        return self._constraints(np.tile([-1.0, 1.0], (count, 1)), always)

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Shots:
        count, rows = snapshots.shots, len(self._own_rows)
        shots = values_of(self._code, snapshots)[self._own_rows, start * count : stop * count]
        shots = np.ascontiguousarray(shots).reshape(-1, count)
        # A running sum has one order, however many rounds are taken at once.
        means = shots[:, 0] if count == 1 else shots.cumsum(axis=1)[:, -1] / count
        ends, rounds = np.arange(rows + 1) * (stop - start), np.arange(stop - start, dtype=np.int32)
        found = MatchedShots(ends, np.tile(rounds, rows), means, shots, np.ones(len(means)))
        return self._shots(found, block_ends(snapshots, start, stop))

    def _trust(self, found: MatchedShots) -> Floats:
        """A single shot is trusted fully, and so many ones take a while to write."""
        return found.terms if self.shots == 1 else super()._trust(found)


class CodeBursts(CodeRates, MatchedBursts):
    """For their mean."""
