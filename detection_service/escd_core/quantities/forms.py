"""How a quantity shows in its readings: as an estimate, and as a limit that is linear in them.

A qubit's Pauli reads as b + C·(its true value), with the bias b = (Z_zero + Z_one)/2 and the
contrast C = (Z_zero − Z_one)/2. A *signal* is the true value. So a limit Σ w·signal ≥ level is
Σ w·(reading − b) − level·C ≥ 0, which is linear in the means, and in which the readout cancels.

Arrays have a column for each part. Their rows of means are `zero`, `one` and then each reading.
A *value* is an error, a rate such as 1/T1, or a signed frequency or share of an angle.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_shared.arrays import Flags, Floats
from escd_shared.probe_design import Reading

LEAST_CONTRAST = 0.15
"""Below it, nothing but its readout can be told of a part."""

_FAINT, _SLACK = 0.05, 0.05
"""The least signal that a limit may ask for; and how far one may stray from what is possible."""

_WEAK = 0.12
"""A limit that leaves less of the long signal is judged on the short one."""

_COARSEST_FALL = 0.07
"""The least that one gate's signal must fall by. A smaller fall would take long to disprove."""


class Estimates(NamedTuple):
    value: Floats
    """NaN where it could not be measured."""

    stderr: Floats
    beyond_range: Flags
    """Then the value is only the least that it can be, in size."""

    misfit: Flags
    """No state of the part gives such readings."""

    doubtful: Flags
    """An angle's whole turns may be noise, which its standard error does not show."""

    def sure(self) -> "Estimates":
        """Among many parts with no alarm, a doubtful value is more often noise than a fault."""
        value = np.where(self.doubtful, np.nan, self.value)
        return self._replace(value=value, beyond_range=self.beyond_range & ~self.doubtful)


class Form(ABC):
    signed = False
    reach: float
    """The largest limit that a part could be shown to cross."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        self.depths = np.array([each.depth for each in readings], float)

    def estimate(self, means: Floats, errors: Floats) -> Estimates:
        bias, contrast = self._reference(means[0], means[1])
        contrast = np.where(contrast >= LEAST_CONTRAST, contrast, np.nan)
        signals = (means[2:] - bias) / contrast
        of_zero, of_one = (self._reference(*unit) for unit in ((1, 0), (0, 1)))
        variances = errors[2:] ** 2
        for error, (b, c) in zip(errors, (of_zero, of_one), strict=False):
            variances = variances + (error * (b + c * signals)) ** 2
        return self._estimate(signals, np.sqrt(variances) / contrast)

    def sides(self, low: Floats, high: Floats) -> Floats:
        """(sides, rows + 1, parts). A side is healthy while Σ coefficient·mean + its last row ≥ 0.

        The main one comes first. One that a part does not use is all 0.
        """
        weights, levels = self._sides(low, high)
        total = weights.sum(axis=1)
        references = [-b * total - c * levels for b, c in map(self._reference, (1, 0), (0, 1))]
        return np.concatenate([np.stack(references, 1), weights, 0 * levels[:, None]], axis=1)

    def means(self, value: Floats, readout_error: float) -> Floats:
        """For planning: what parts with these values read, if they have no other fault."""
        contrast = np.full((1, len(value)), 1 - 2 * readout_error)
        return np.vstack([contrast, -contrast, contrast * self._signals(value)])

    @staticmethod
    def _reference(zero: Floats | float, one: Floats | float) -> tuple[Floats, Floats]:
        """The bias and the contrast."""
        return np.add(zero, one) / 2, np.subtract(zero, one) / 2

    @abstractmethod
    def _signals(self, value: Floats) -> Floats: ...

    @abstractmethod
    def _estimate(self, signals: Floats, errors: Floats) -> Estimates: ...

    @abstractmethod
    def _sides(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The weights (sides, readings, parts) and the levels (sides, parts)."""


class Readout:
    """The mean of the two errors is r = (1 − C)/2. It is its own reference, and has no signal."""

    signed, reach = False, 0.45

    def __init__(self, readings: Sequence[Reading]) -> None:
        count, self._orders = len(readings[0].parts), len(readings) - 2
        self._signs = np.where(np.arange(count) < count // 2, -1, 1)
        """What `order` prepares, if the probes have it."""

    def estimate(self, means: Floats, errors: Floats) -> Estimates:
        value, stderr = (2 - means[0] + means[1]) / 4, np.hypot(*errors[:2]) / 4
        misfit = value > 0.5 + _SLACK + 5 * stderr
        for order, error in zip(means[2:], errors[2:], strict=True):
            misfit = misfit | (self._signs * (order - means[:2].mean(0)) < -_SLACK - 5 * error)
        return Estimates(value, stderr, value > 1, misfit, np.zeros_like(misfit))

    def sides(self, low: Floats, high: Floats) -> Floats:
        half = np.full_like(high, 0.5)
        return np.array([[half, -half, *[0 * half] * self._orders, 2 * high - 1]])

    def means(self, value: Floats, readout_error: float) -> Floats:
        return np.array([1 - 2 * value, 2 * value - 1, *[0 * value] * self._orders])


class Decay(Form):
    """exp(−rate·t) is left after a long wait, and after a short one that serves poor qubits."""

    def __init__(self, readings: Sequence[Reading]) -> None:
        super().__init__(readings)
        self.reach = -np.log(_FAINT) / self.depths[-1]
        # From |1>, Z is 1 − 2·left. From |+>, X is what is left.
        self._end, self._span = (1, -2) if readings[0].letters == "Z" else (0, 1)

    def _signals(self, value: Floats) -> Floats:
        return np.asarray(self._end + self._span * np.exp(-np.outer(self.depths, value)))

    def _estimate(self, signals: Floats, errors: Floats) -> Estimates:
        left, errors = (signals - self._end) / self._span, errors / abs(self._span)
        depths, least = self.depths[:, None], np.maximum(3 * errors, _FAINT / 2)
        rates, stderr = -np.log(left) / depths, errors / (left * depths)
        misfit = _impossible(left, errors) | _more_than(
            left[0], left[-1], np.hypot(*errors[[0, -1]])
        )
        most = np.maximum(left[-1], 0) + least[-1]
        return _most_precise(rates, stderr, left > least, -np.log(most) / depths[-1], misfit)

    def _sides(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        left = np.exp(-np.outer(self.depths, high))
        used = np.where(left[0] >= _WEAK, 0, len(left) - 1) == np.arange(len(left))[:, None]
        level = (left * used).sum(axis=0) + self._end / self._span
        return (used / self._span)[None], level[None]


class Gates(Form):
    """After n gates that each err by e, a pair's XZ and ZX are (1 − 4e/3)ⁿ.

    Their reference is the pair's ZZ in `zero` and `one`, whose mean is the product of the two
    contrasts, but for that of the two biases.
    """

    def __init__(self, readings: Sequence[Reading]) -> None:
        super().__init__(readings)
        self._has_short = len(readings) > 2
        long = 0.75 * (1 - _FAINT ** (1 / self.depths[:2].mean()))
        self.reach = max(long, 0.3) if self._has_short else long

    def means(self, value: Floats, readout_error: float) -> Floats:
        ideal = np.vstack([np.ones((2, len(value))), self._signals(value)])
        return np.asarray((1 - 2 * readout_error) ** 2 * ideal)

    @staticmethod
    def _reference(zero: Floats | float, one: Floats | float) -> tuple[Floats, Floats]:
        return np.zeros(()), np.add(zero, one) / 2

    def _signals(self, value: Floats) -> Floats:
        return np.asarray(np.maximum(1 - 4 * value / 3, 0) ** self.depths[:, None])

    def _estimate(self, signals: Floats, errors: Floats) -> Estimates:
        left, error = signals[:2].mean(axis=0), np.hypot(*errors[:2]) / 2
        least = np.maximum(3 * error, _FAINT / 2)
        usable, depths = left > least, self.depths[:2, None]
        left = np.where(usable, left, np.maximum(left, 0) + least)
        log = np.log(left) / depths.mean()
        for _ in range(3):  # Newton's method, for the logarithm of 1 − 4e/3
            slope = (depths * np.exp(depths * log)).mean(axis=0)
            log -= (np.exp(depths * log).mean(axis=0) - left) / slope
        long, stderr = 0.75 * (1 - np.exp(log)), 0.75 * np.exp(log) * error / slope
        misfit = np.asarray((signals > 1 + _SLACK + 5 * errors).any(axis=0))
        if not self._has_short:
            return _most_precise(long[None], stderr[None], usable[None], long, misfit)
        short, of_short = 0.75 * np.minimum(1 - signals[2], 1), 0.75 * errors[2]
        # An error of the gate's phase may add up to whole turns, and vanish from the long ones.
        clearly = np.where(_more_than(signals[0], signals[1], 2 * error), 2.0, 4.0)
        usable &= short - clearly * of_short < 2 * long + _SLACK / 10
        flags = np.array([usable, np.isfinite(short) & (~usable | (long > self.reach / 3))])
        return _most_precise(
            np.array([long, short]), np.array([stderr, of_short]), flags, long, misfit
        )

    def _sides(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        level = self._signals(high)[:2].mean(axis=0)
        weights = np.zeros((1 + self._has_short, len(self.depths), len(high)))
        weights[0, :2] = (used := level >= _FAINT) / 2
        if not self._has_short:
            return weights, (level * used)[None]
        # No Pauli error with the infidelity e takes more than 2.5 e from one Pauli.
        weights[1, 2] = 1
        return weights, np.array([level * used, 1 - np.maximum(2.5 * high, _COARSEST_FALL)])


def _impossible(left: Floats, errors: Floats) -> Flags:
    return np.asarray((abs(left - 0.5) > 0.5 + _SLACK + 5 * errors).any(axis=0))


def _more_than(left: Floats, other: Floats, error: Floats) -> Flags:
    return left > other + 2 * _SLACK + 5 * error


def _most_precise(
    values: Floats, errors: Floats, usable: Flags, least: Floats, misfit: Flags
) -> Estimates:
    """Of the rows. With no usable one, the value is at `least` that."""
    best = np.where(usable, errors, np.inf).argmin(axis=0), np.arange(values.shape[1])
    beyond = ~usable.any(axis=0) & np.isfinite(least)
    value, stderr = np.where(usable[best], values[best], least), np.where(beyond, 0, errors[best])
    return Estimates(value, stderr, beyond, misfit, np.zeros_like(misfit))
