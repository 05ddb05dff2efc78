"""How much more a value scatters from round to round than the noise of its shots explains.

Where it does so φ times as much, as under a phase that differs in each round, a round is worth only
1/φ of its shots. Its increment is then raised to the power 1/φ, its *trust*. That is fixed by the
earlier rounds and is at most 1, so by Jensen's inequality the guarantee holds as it is.
"""

from typing import Any

import numpy as np

from escd_core.measurement.matches import Matches
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.kernel import kernel

SIZE = 5
"""Of what is remembered of one value."""

_ROUNDS, _LAST_MEAN, _LAST_NOISE, _JUMPS, _NOISE = range(SIZE)

_MEMORY = 100
"""In rounds."""

_LARGEST_JUMP = 10
"""Times the usual one, squared. So a fault and its repair are not taken for scatter."""


@kernel
def chance_scatter(freedom: Any) -> Any:
    """The ratio of a sample's variance to the true one that about one sample in 1,000 exceeds."""
    return 1 + 3.1 * np.sqrt(2 / freedom) + 6 / freedom


@kernel
def trust_in_next(memory: Floats) -> float:
    # Neighbouring jumps share a round, which leaves them two thirds of their degrees of freedom.
    freedom, jumps, noise = (memory[_ROUNDS] - 1) * 2 / 3, memory[_JUMPS], memory[_NOISE]
    return noise / jumps if freedom > 0 and jumps > chance_scatter(freedom) * noise else 1.0


@kernel
def remember(memory: Floats, mean: float, noise: float) -> None:
    """A round's mean, and the variance that its shots alone would give that."""
    rounds = memory[_ROUNDS]
    if rounds:
        expected = noise + memory[_LAST_NOISE]
        most = _LARGEST_JUMP * max(memory[_JUMPS], memory[_NOISE], expected)
        jump = min((mean - memory[_LAST_MEAN]) ** 2, most)
        memory[_JUMPS] += (jump - memory[_JUMPS]) / rounds
        memory[_NOISE] += (expected - memory[_NOISE]) / rounds
    memory[_ROUNDS], memory[_LAST_MEAN], memory[_LAST_NOISE] = min(rounds + 1, _MEMORY), mean, noise


@kernel
def is_scattered(memory: Floats) -> Flags:
    """For each of several values, whose memories are the rows."""
    return np.array([trust_in_next(own) < 1 for own in memory])


def trust_in(
    found: Matches, variances: Floats, widths: Floats, shots: int, memory: Floats
) -> Floats:
    """For each match, from the variance of its shots and the width of each row's spectrum.

    `memory` is brought up to date.
    """
    # Half a shot more keeps rounds whose shots all agree from claiming to have no noise.
    noises = variances / (shots - 1) + np.repeat(widths / shots / 2, np.diff(found.ends)) ** 2
    return _trust_in(found.ends, found.values, noises, memory.reshape(-1, SIZE))


@kernel
def _trust_in(ends: Integers, means: Floats, noises: Floats, memory: Floats) -> Floats:
    trust = np.empty_like(means)
    for row, own in enumerate(memory):
        for match in range(ends[row], ends[row + 1]):
            trust[match] = trust_in_next(own)
            remember(own, means[match], noises[match])
    return trust
