"""Lopsided readout error, with the random flips that make it symmetric."""

from dataclasses import replace

import numpy as np


def misread(rng, records, errors, flipped=True):
    """`errors` has each qubit's chances of 0→1 and 1→0. The flips are undone in the bits."""
    flips = rng.integers(0, 2, records.outcomes.shape) * flipped
    chances = np.asarray(errors)[np.arange(records.shape.qubits), records.outcomes ^ flips]
    read = replace(records, outcomes=records.outcomes ^ (rng.random(chances.shape) < chances))
    return read.with_layout(readout_flips=True) if flipped else read
