"""A quantity that turns a qubit by an angle, read at several depths.

The deepest gives the precision, and each shallower one counts the turns of the one before.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_core.quantities.forms import Estimates, Form
from escd_shared.arrays import Floats
from escd_shared.probe_design import Reading

_LEAST_LENGTH, _MOST_LENGTH = 0.15, 1.2
"""Of (cos, sin), beyond its noise."""

_COARSE = 0.15
"""Radians. A depth that only counts turns allows so much, since pulses take time too."""

_SINE_RANGE = 0.6 * math.pi / 2
"""A sine alone says little of larger angles."""

_LIKELY, _SURE = 3.5, 6.0
"""The standard errors by which a shallower depth calls for whole turns. With a few hundred shots,
noise gives the first in about one estimate of 1,000, and so often somewhere on a chip."""


class _Depth(NamedTuple):
    gain: float
    """Radians for each unit of the value."""

    sin: int
    cos: int | None
    """Their rows among the readings."""


class Angle(Form):
    signed = True

    def __init__(self, readings: Sequence[Reading]) -> None:
        super().__init__(readings)
        self._signs = np.array([[self._sign(each)] for each in readings])
        rows = {(each.depth, self._is_sine(each)): row for row, each in enumerate(readings)}
        self._ladder = [
            _Depth(self._gain(depth), row, rows.get((depth, False)))
            for (depth, is_sine), row in rows.items()
            if is_sine
        ]
        """The deepest first."""
        coarsest = self._ladder[-1]
        self.range = (_SINE_RANGE if coarsest.cos is None else math.pi) / coarsest.gain
        if len(self._ladder) > 2:
            # The third depth is not much longer than a pulse, so no size may rest on it.
            self.range = min(self.range, math.pi / self._ladder[1].gain)
        self.reach = min(self.range, 0.9 * math.pi / 2 / coarsest.gain)

    @staticmethod
    def _gain(depth: float) -> float:
        """A frequency f turns X + iY by −2πft."""
        return math.tau * depth

    @staticmethod
    def _is_sine(reading: Reading) -> bool:
        return reading.letters == "Y"

    @staticmethod
    def _sign(reading: Reading) -> int:
        return -1 if reading.letters == "Y" else 1

    def _signals(self, value: Floats) -> Floats:
        signals = np.empty((len(self._signs), len(value)))
        for gain, sin, cos in self._ladder:
            signals[sin] = np.sin(gain * value)
            if cos is not None:
                signals[cos] = np.cos(gain * value)
        return np.asarray(signals * self._signs)

    def _estimate(self, signals: Floats, errors: Floats) -> Estimates:
        signals, parts = signals * self._signs, signals.shape[1]
        value, stderr, seen = np.zeros(parts), np.full(parts, np.inf), []
        misfit, doubtful = np.zeros((2, parts), bool)
        for gain, sin, cos in reversed(self._ladder):
            y, noise = signals[sin], errors[sin]
            if cos is None:
                length, angle = abs(y), np.arcsin(np.clip(y, -1, 1))
                error, usable = noise / np.sqrt(np.maximum(1 - y**2, 0.1)), np.isfinite(y)
            else:
                x, noise = signals[cos], np.maximum(noise, errors[cos])
                length, angle = np.hypot(x, y), np.arctan2(y, x)
                error = np.hypot(x * errors[sin], y * errors[cos]) / length**2
                usable = length > np.maximum(_LEAST_LENGTH, 3 * noise)
                gap, of_gap = gain * value - angle, gain * stderr
                turns = np.round(gap / math.tau) * (abs(gap) > _LIKELY * of_gap)
                angle += math.tau * turns
                doubtful |= usable & (turns != 0) & (abs(gap) < _SURE * of_gap)
            misfit |= length > _MOST_LENGTH + 4 * noise
            seen.append((gain, np.where(usable, angle, np.nan), error))
            value, stderr = np.where(usable, [angle / gain, error / gain], [value, stderr])
        for gain, angle, error in seen[-2:-1]:
            misfit |= abs(angle - gain * value) > _COARSE + 4 * error
        beyond = abs(value) > self.range + np.where(usable, 0, 3 * stderr)
        # With no signal left at the deepest, it is too vague for any limit that needs that one.
        value = np.where(beyond, np.sign(value) * self.range, np.where(usable, value, np.nan))
        return Estimates(value, np.where(beyond, 0, stderr), beyond, misfit & ~beyond, doubtful)

    def _sides(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The two half-planes that bound a wedge. They hold however short the vector gets."""
        weights = np.zeros((len(self._ladder), 2, len(self._signs), len(high)))
        levels, has_finer = np.zeros(weights[:, :, 0].shape), np.zeros(len(high), bool)
        for number, (gain, sin, cos) in enumerate(self._ladder):
            centre, half = gain * (low + high) / 2, gain * (high - low) / 2
            half = np.where(has_finer, np.maximum(half, _COARSE), half)
            used = half < 0.9 * math.pi / 2 + 1e-9
            for end, sign in enumerate((1, -1)):
                edge = centre + sign * half
                if cos is None:
                    weights[number, end, sin] = -sign * used
                    levels[number, end] = -np.sin(np.clip(sign * edge, 0, math.pi / 2)) * used
                else:  # sign · sin(edge − angle) ≥ 0
                    weights[number, end, cos] = sign * np.sin(edge) * used
                    weights[number, end, sin] = -sign * np.cos(edge) * used
            has_finer |= used
        return weights.reshape(-1, *weights.shape[2:]) * self._signs, levels.reshape(-1, len(high))


class Rotation(Angle):
    """n `sx` that turn too far by ε end nεπ/2 past ∓Y, toward ∓Z, with − if n = 4k + 1."""

    @staticmethod
    def _gain(depth: float) -> float:
        return depth * math.pi / 2

    @staticmethod
    def _is_sine(reading: Reading) -> bool:
        return reading.letters == "Z"

    @staticmethod
    def _sign(reading: Reading) -> int:
        return -1 if reading.depth % 4 == 1 else 1
