"""The scan: its false findings, its brackets, and the smallest rise of each shape that it finds."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from escd import Records, scan
from escd_shared.arrays import Bytes, Floats
from escd_shared.records import Shape
from escd_studies.cell import Seed
from escd_studies.tables import Case, rows_of

SHOTS, RATE, RISK = 32_768, 0.1, 0.01
_RECORDS, _CHANGE = 12_000, 7_130
_RUNS = 200
_TIME = np.arange(SHOTS) / SHOTS


def _sine(periods: int, rng: np.random.Generator) -> Floats:
    return np.asarray((1 + np.sin(2 * np.pi * (periods * _TIME + rng.random()))) / 2)


def _plateau(start: float, length: float = 1) -> Floats:
    return ((start <= _TIME) & (start + length > _TIME)).astype(float)


SHAPES: dict[str, Callable[[np.random.Generator], Floats]] = {
    "a step in the middle": lambda _: _plateau(0.5),
    "a step at 25 to 75%": lambda rng: _plateau(rng.uniform(0.25, 0.75)),
    "a step at 95%": lambda _: _plateau(0.95),
    "a burst over 1%": lambda rng: _plateau(rng.uniform(0.1, 0.9), 0.01),
    "a ramp": lambda _: _TIME,
    "3 periods of a sine": partial(_sine, 3),
    "40 periods of a sine": partial(_sine, 40),
}
"""Each goes from 0 to 1."""


def smallest_rise(finds: Callable[[Bytes], bool], shape: str, seed: Seed) -> float:
    """By bisection, on the same random numbers."""
    profile, draws = SHAPES[shape](seed.generator(0)), seed.generator(1).random(SHOTS)
    low, high = 0.002, 1 - RATE
    for _ in range(8):
        rise = (low * high) ** 0.5
        found = finds((draws < RATE + rise * profile).astype(np.uint8))
        low, high = (low, rise) if found else (rise, high)
    return float((low * high) ** 0.5)


def is_found(bits: Bytes) -> bool:
    return scan(Records.from_shots(bits[:, None]), risk=RISK).changed


def _random_bases(shots: int, rng: np.random.Generator, after: Floats) -> Records:
    """Three unlike qubits. The first one's Z falls."""
    bloch = np.array([[0.2, -0.3, 0.9], [0.7, 0.6, -0.1], [0, 0, 1]])
    bases = rng.integers(0, 3, (_RECORDS // shots, 3), dtype=np.uint8)
    each = bases.repeat(shots, axis=0)
    values = bloch[np.arange(3), each] - 0.1 * after[:, None] * (each == [2, 3, 3])
    bits = rng.random(each.shape) < (1 - values) / 2
    return Records(Shape(3, "local", shots), bases, bits.astype(np.uint8))


def _counts(rng: np.random.Generator, after: Floats) -> Records:
    """Circuits of unequal sizes, in one of which the change comes."""
    bits = rng.random(_RECORDS) < 0.1 + 0.3 * after
    circuits = np.split(bits, np.sort(rng.choice(_RECORDS, 11, replace=False)))
    return Records.from_counts(("Z", {"0": (~own).sum(), "1": own.sum()}) for own in circuits)


def _correlated(rng: np.random.Generator, after: Floats) -> Records:
    """In some shots, about half of twenty qubits err together. Those shots get more frequent."""
    together = rng.random((_RECORDS, 1)) < 0.05 + 0.03 * after[:, None]
    return Records.from_shots(rng.random((_RECORDS, 20)) < np.where(together, 0.5, 0.02))


DATA: dict[str, Callable[[np.random.Generator, Floats], Records]] = {
    "single shots": partial(_random_bases, 1),
    "100 shots a setting": partial(_random_bases, 100),
    "counts": _counts,
    "correlated qubits": _correlated,
}
"""Each is given a flag a record, which is 1 after the change."""


class Validity(NamedTuple):
    data: str
    risk: float
    runs: int
    steady_flagged: float
    change_found: float
    a_bracket_missed: float


class Power(NamedTuple):
    shape: str
    runs: int
    rise_found_in_half: float


def validity(data: str, risk: float, seed: int, runs: int) -> Validity:
    after, outcomes = (np.arange(_RECORDS) >= _CHANGE).astype(float), []
    for run in range(runs):
        rng = Seed(seed, run).generator(0)
        steady, changed = (scan(DATA[data](rng, each), risk=risk) for each in (0 * after, after))
        missed = any(not each.earliest < _CHANGE < each.latest for each in changed.changes)
        outcomes.append((steady.changed, changed.changed, missed))
    return Validity(data, risk, runs, *np.mean(outcomes, axis=0).tolist())


def power(shape: str, seed: int, runs: int) -> Power:
    rises = [smallest_rise(is_found, shape, Seed(seed, run)) for run in range(runs)]
    return Power(shape, runs, float(np.median(rises)))


def tables(seed: int, runs: int | None, report: Callable[[float], None]) -> dict[str, list[Any]]:
    cases: list[Case] = [
        *(("validity", partial(validity, data, risk)) for data in DATA for risk in (RISK, 0.3)),
        *(("power", partial(power, shape)) for shape in SHAPES),
    ]
    return rows_of(cases, seed, runs or _RUNS, report)
