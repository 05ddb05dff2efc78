"""Noise that is steady, but whose shots are not independent."""

from collections.abc import Callable
from functools import partial

import numpy as np

from escd import Records
from escd_shared.arrays import Bytes, Floats
from escd_shared.ensembles import local
from escd_shared.records import Shape

Noise = Callable[[np.random.Generator, Floats], Bytes]
"""It reads qubits that should be 0, given each one's chance of an error in each shot."""


def independent(rng: np.random.Generator, errors: Floats) -> Bytes:
    return (rng.random(errors.shape) < errors).astype(np.uint8)


def leaking(
    shots: int, once_in: int, ones: float, rng: np.random.Generator, errors: Floats
) -> Bytes:
    """A qubit leaks for so many `shots`, and is then read as 1 with the chance `ones`."""
    errors = errors.copy()
    for first, qubit in np.argwhere(rng.random(errors.shape) < 1 / once_in).tolist():
        errors[first : first + shots, qubit] = ones
    return independent(rng, errors)


def poorly_reset(survives: float, rng: np.random.Generator, errors: Floats) -> Bytes:
    """A 1 is still there in the next shot with this chance."""
    shots = np.arange(len(errors))[:, None]
    last_error, last_reset = (
        np.maximum.accumulate(np.where(rng.random(errors.shape) < chance, shots, -1))
        for chance in (errors, 1 - survives)
    )
    return np.asarray(last_error >= np.maximum(last_reset, 0), np.uint8)


NOISES: dict[str, Noise] = {
    "independent": independent,
    "leaks of 10 shots, once in 10,000": partial(leaking, 10, 10_000, 1),
    "once in 1,000, half read as 1": partial(leaking, 10, 1_000, 0.5),
    "leaks of 100 shots, once in 100,000": partial(leaking, 100, 100_000, 1),
    "a 1 survives the reset 37% of the time": partial(poorly_reset, 0.37),
    "60% of the time": partial(poorly_reset, 0.6),
}


def bell_pair(rng: np.random.Generator, fidelities: Floats, shots: int) -> Records:
    """On random settings. Each round draws a Gaussian phase, which gives it this mean fidelity."""
    bases = local.draw(rng, len(fidelities), 2)
    phases = rng.normal(0, np.sqrt(-2 * np.log(2 * fidelities - 1)))
    turned = np.cos(phases - np.pi / 2 * bases.sum(axis=1))
    parities = np.select(
        [(bases == local.Z).all(axis=1), (bases != local.Z).all(axis=1)], [1, turned]
    )
    first = rng.integers(0, 2, len(bases) * shots, dtype=np.uint8)
    odd = independent(rng, (1 - parities.repeat(shots)) / 2)
    return Records(Shape(2, "local", shots), bases, np.column_stack([first, first ^ odd]))
