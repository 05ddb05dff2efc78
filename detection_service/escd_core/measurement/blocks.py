"""How records are cut into blocks, of which no one can give more than a little evidence."""

import numpy as np

from escd_core.measurement.snapshots import Snapshots
from escd_shared.arrays import Flags, Integers
from escd_shared.kernel import kernel

BLOCK = 64
"""The most records in one."""

CAP = 6.0
"""The most that the logarithm of the evidence gains in one."""


def rounds_in_a_block(shots: int) -> int:
    """As many whole rounds as fit. A longer round is cut into `parts_of_a_round`."""
    return max(BLOCK // shots, 1)


@kernel
def parts_of_a_round(shots: int) -> int:
    return (shots + BLOCK - 1) // BLOCK


def block_ends(snapshots: Snapshots, start: int, stop: int) -> Flags:
    """For each of these rounds, whether a block ends with it. The end of a file ends one too."""
    ends, length = np.zeros(stop - start, bool), rounds_in_a_block(snapshots.shots)
    ends[-(snapshots.rounds_before + start + 1) % length :: length] = True
    ends[-1] |= snapshots.are_last and stop == snapshots.records.rounds
    return ends


def edges_of(ends: Flags) -> Integers:
    """Of rounds with these `block_ends`. A block ends at each inner edge."""
    return np.concatenate([[0], 1 + np.flatnonzero(ends), [len(ends)]])
