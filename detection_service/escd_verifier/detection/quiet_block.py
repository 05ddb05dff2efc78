"""The mixture and the tracker in one loop, for a block of rounds that likely holds no alarm.

Apart, each loop waits on its own last result. Together they keep the processor busy.
"""

from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.kernel import kernel
from escd_verifier.detection.changepoint import Steps, follow, load_step, load_track, store_track
from escd_verifier.detection.mixture import (
    STRIDE,
    Rungs,
    bet,
    load_ladder,
    load_rungs,
    store_rungs,
    sum_of_row,
    tally,
)
from escd_verifier.lanes import aligned_rows, splat


class State(NamedTuple):
    bets: Floats
    tracks: Floats


@kernel
def try_block(
    values: Floats, rungs: Rungs, steps: Steps, age: int, before: State, after: State, strided: bool
) -> tuple[float, float]:
    """Write the state `after` these rounds. Returns the highest total evidence, and the last.

    If `strided`, the highest is of one total in STRIDE, and those of the rounds left over.
    """
    rounds = values.shape[1]
    strides = rounds // STRIDE if strided else 0
    rest, times = STRIDE * strides, np.empty(rounds)
    for t in range(rounds):
        times[t] = age + t
    tallies = aligned_rows(strides + rounds - rest)
    tallies[:] = 0
    for constraint in range(len(rungs.rows)):
        estimates = values[rungs.rows[constraint]]
        ladder, states = load_ladder(rungs, constraint), load_rungs(before.bets, constraint)
        step, track = load_step(steps, constraint), load_track(before.tracks, constraint)
        # Indices are unsigned, which spares the test for negative ones.
        for stride in range(strides):
            for within in range(STRIDE):
                at = np.uint64(STRIDE * stride + within)
                estimate = splat(estimates[at])
                states = bet(states, estimate, ladder, rungs.floored, rungs.cusum)
                track = follow(track, estimate, step, times[at])
            tally(tallies, stride, states)
        for t in range(rounds - rest):
            at = np.uint64(rest + t)
            estimate = splat(estimates[at])
            states = bet(states, estimate, ladder, rungs.floored, rungs.cusum)
            track = follow(track, estimate, step, times[at])
            tally(tallies, strides + t, states)
        store_rungs(after.bets, constraint, states)
        store_track(after.tracks, constraint, track)
    highest = total = -np.inf
    for row in range(len(tallies)):
        total = sum_of_row(tallies, row) - rungs.total_at_zero
        highest = total if total > highest else highest
    return highest, total
