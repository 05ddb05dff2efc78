"""The rule for a purity: bet on each round's estimate, or with one shot on each pair of rounds'.

A pair needs the same state in both its rounds.
"""

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.shot_bets import Shots
from escd_core.measurement import purity
from escd_core.measurement.shots import MatchedShots
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.operators import Purity
from escd_core.rules.matched import ShotRule
from escd_shared.arrays import Floats
from escd_shared.records import Records

_RECORDS_AT_ONCE = 1 << 16


class PurityRule(ShotRule):
    """Each estimate is a block of its own, whose cap it hardly ever meets."""

    in_blocks = False

    def _build(self) -> Constraints:
        self._shots_a_round = shots = self.options.shape.shots_per_setting
        self._purities = [o.operator for o in self._observables if isinstance(o.operator, Purity)]
        self.rarity, self.in_pairs = (2, True) if shots == 1 else (1, False)
        most = min(_RECORDS_AT_ONCE // shots, 16 * _RECORDS_AT_ONCE // len(self._purities))
        self.rounds_at_once = max(most, 1)
        return self._one_constraint_a_side([purity.bounds(each, shots) for each in self._purities])

    def observe(self, snapshots: Snapshots, start: int, stop: int) -> Shots:
        purities, shots = self._purities, self._shots_a_round
        records = snapshots.records[start * shots : stop * shots]
        if shots > 1:
            rounds, estimate = np.arange(stop - start), purity.within_rounds
        else:
            earlier = [] if snapshots.unpaired is None else [snapshots.unpaired]
            records, estimate = Records.concatenate([*earlier, records]), purity.across_pairs
            rounds = np.arange(1, records.rounds, 2) - len(earlier)
        values = np.concatenate([estimate(each, records) - each.constant for each in purities])
        ends = len(rounds) * np.arange(len(purities) + 1)
        every = np.tile(rounds, len(purities)).astype(np.int32)
        found = MatchedShots(ends, every, values, values.reshape(-1, 1), np.ones_like(values))
        return self._shots(found, np.isin(np.arange(stop - start), rounds))

    def typical_variance(self, values: Floats) -> Floats:
        own = zip((self._purities[r] for r in self.constraints.row), values.tolist(), strict=True)
        shots = self._shots_a_round
        return np.array([purity.typical_variance(p, shots, p.constant + v) for p, v in own])
