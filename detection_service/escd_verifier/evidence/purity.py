"""The rule for a purity: bet on each round's estimate, or with one shot on each pair of rounds'.

It needs random settings. A pair also needs the same state in both its rounds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.records import Records
from escd_verifier.estimation import purity
from escd_verifier.estimation.matches import Matches
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.constraints import Constraint, build_constraints
from escd_verifier.evidence.ladder import safe_ladder
from escd_verifier.evidence.matched import MatchedBets
from escd_verifier.evidence.rule import Options, Rule
from escd_verifier.evidence.sides import Side
from escd_verifier.observables.observable import Observable
from escd_verifier.observables.operators import Purity

_RECORDS_AT_ONCE = 1 << 16


def purity_rule(
    observables: Sequence[Observable],
    sides: Sequence[Side],
    shares: Mapping[int, float],
    options: Options,
) -> Rule:
    """For the sides in `shares`. Its estimates come now and then, as matches do, and bet alike."""
    shots, owners = options.shape.shots_per_setting, [sides[side].observable for side in shares]
    rows = {index: row for row, index in enumerate(dict.fromkeys(owners))}
    purities = [o for index in rows if isinstance(o := observables[index].operator, Purity)]
    bounds = [purity.bounds(each, shots) for each in purities]
    listed = [
        Constraint(side, rows[index], bounds[rows[index]], share)
        for (side, share), index in zip(shares.items(), owners, strict=True)
    ]
    c = build_constraints(sides, listed)

    def observe(snapshots: Snapshots, start: int, stop: int) -> Matches:
        records = snapshots.records[start * shots : stop * shots]
        if shots > 1:
            rounds, estimate = np.arange(stop - start), purity.within_rounds
        else:
            earlier = [] if snapshots.unpaired is None else [snapshots.unpaired]
            records, estimate = Records.concatenate([*earlier, records]), purity.across_pairs
            rounds = np.arange(1, records.rounds, 2) - len(earlier)
        values = np.concatenate([estimate(each, records) - each.constant for each in purities])
        ends = len(rounds) * np.arange(len(purities) + 1)
        return Matches(ends, np.tile(rounds, len(purities)).astype(np.int32), values)

    def variance(values: Floats) -> Floats:
        own = zip((purities[row] for row in c.row), values.tolist(), strict=True)
        return np.array([purity.typical_variance(p, shots, p.constant + v) for p, v in own])

    # A round's shots have been made into one estimate.
    single = options._replace(shape=replace(options.shape, shots_per_setting=1))
    betting = MatchedBets(c, c.limit + c.sign * c.lower_bound, ladder := safe_ladder(c), single)
    at_once = max(min(_RECORDS_AT_ONCE // shots, 16 * _RECORDS_AT_ONCE // len(purities)), 1)
    rarity = 2.0 if shots == 1 else 1.0
    return Rule(
        "purity", c, observe, at_once, ladder, betting, variance, rarity, in_pairs=shots == 1
    )
