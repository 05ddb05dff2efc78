"""From the counts of a chip's probed Paulis to the state of each part, corrected for readout.

A level is what a probe measures most directly: a chance, a length or an angle. Its error is nearly
normal where that of T1 or Tφ is not, so levels are compared, and converted only to be shown.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from escd_core.observables.probed import OF_A_COUPLER, OF_A_QUBIT
from escd_core.reports.quantities import ANGLES, Quantity
from escd_shared.arrays import Floats, Integers
from escd_shared.probes import Probes

_LEAST_CONTRAST, _CLEAR_CONTRAST = 0.15, 6
"""Of a readout, plainly and in standard errors. Below it, nothing else can be told of the qubit."""

_LEAST_SURVIVAL = 0.1
"""Below it, the shorter delay says more of T1."""

_LEAST_SHOTS, _VAGUEST_ANGLE = 16, 0.25
"""Past these, a standard error means little."""

_ROWS_OF_AN_END = [
    OF_A_QUBIT.index(kind) for kind in ("zero Z", "one Z", "together X", "together Y", "together Z")
]


class Level(NamedTuple):
    """For each part. NaN where it was not measured."""

    value: Floats
    stderr: Floats


Levels = Mapping[str, Level]


def paulis_of(probes: Probes, couplers: bool) -> Integers:
    """(rows, parts): the numbers of the Paulis that each qubit's or coupler's levels rest on."""
    qubits = np.arange(len(OF_A_QUBIT) * len(probes.qubits)).reshape(len(OF_A_QUBIT), -1)
    if not couplers:
        return qubits
    a, b = probes.pair_array.T
    own = qubits.size + np.arange(len(OF_A_COUPLER) * len(a)).reshape(len(OF_A_COUPLER), len(a))
    return np.vstack([qubits[_ROWS_OF_AN_END][:, a], qubits[_ROWS_OF_AN_END][:, b], own])


def levels_of(
    probes: Probes, counts: Integers | Floats, *, one_delay: bool = False
) -> dict[str, Level]:
    """`counts` is (2, rows, parts): the shots of each of `paulis_of`, and those that read −1.

    With `one_delay`, even a very short T1 is taken from `relax` alone.
    """
    (shots, bad), rows = counts, counts.shape[1]
    formulas = partial(_of_qubits, one_delay=one_delay) if rows == len(OF_A_QUBIT) else _of_couplers
    with np.errstate(all="ignore"):
        means = np.where(shots >= _LEAST_SHOTS, 1 - 2 * bad / shots, np.nan)
        chance = (bad + 1) / (shots + 2)
        errors = 2 * np.sqrt(chance * (1 - chance) / shots)
        # Beside the means themselves, each in turn is moved up and down by its standard error.
        moves = np.hstack([np.zeros((rows, 1)), np.eye(rows), -np.eye(rows)])[..., None]
        found = formulas(probes, means[:, None] + moves * errors[:, None])
    levels = {}
    for name, values in found.items():
        steps = difference(name, values[1:], values[0])
        stderr = np.sqrt(np.square(steps).sum(axis=0) / 2)
        known = (stderr > 0) & (stderr < (_VAGUEST_ANGLE if name in ANGLES else np.inf))
        levels[name] = Level(np.where(known, values[0], np.nan), np.where(known, stderr, np.nan))
    return levels


def difference(name: str, after: Floats, before: Floats) -> Floats:
    return (after - before + np.pi) % (2 * np.pi) - np.pi if name in ANGLES else after - before


def movement(name: str, after: Level, before: Level) -> tuple[Floats, Floats]:
    """The change, and that in standard errors, which is 0 where nothing is known."""
    shift = difference(name, after.value, before.value)
    return shift, np.nan_to_num(shift / np.hypot(after.stderr, before.stderr))


def physical(probes: Probes, name: Quantity, level: Level) -> tuple[Floats, Floats]:
    """The values and standard errors, in its unit. Not finite where too large to measure."""
    convert = conversions(probes)[name]
    with np.errstate(all="ignore"):
        value = convert(level.value)
        up, down = (abs(convert(level.value + s * level.stderr) - value) for s in (1, -1))
        both = (up + down) / 2
    if name == "cz":
        value = np.where(level.value > 2 * level.stderr, value, np.nan)
    return value, np.where(np.isfinite(both), both, np.fmin(up, down))


def finite(number: Any) -> float | None:
    return float(number) if math.isfinite(number) else None


def conversions(probes: Probes) -> dict[Quantity, Callable[[Floats], Floats]]:
    def lifetime(delay: float) -> Callable[[Floats], Floats]:
        return lambda left: delay / np.log(1 / np.clip(left, 0, 1))

    def frequency(angle: Floats) -> Floats:
        return -angle / (2 * np.pi * probes.ramsey_delay)

    return {
        "readout": lambda error: error,
        "t1": lifetime(probes.relax_delay),
        "dephasing": lifetime(probes.ramsey_delay),
        "detuning": frequency,
        "rotation": lambda angle: angle / (probes.sx_count * np.pi / 2),
        "cz": lambda left: 0.75 * (1 - np.maximum(left, 0) ** (1 / probes.cz_count)),
        "zz": frequency,
    }


def _readout(zero: Floats, one: Floats) -> tuple[Floats, Floats]:
    """A value v is read as contrast · v + bias."""
    contrast = (zero - one) / 2
    least = np.maximum(_LEAST_CONTRAST, _CLEAR_CONTRAST * abs(contrast - contrast[0]).max(axis=0))
    return np.where(contrast[0] >= least, contrast, np.nan), (zero + one) / 2


def _of_qubits(probes: Probes, means: Floats, one_delay: bool) -> dict[str, Floats]:
    zero, one, *others = means
    contrast, bias = _readout(zero, one)
    relax, pulses_y, pulses_z, x, y, _, _, waited = (np.array(others) - bias) / contrast
    ratio, survival = probes.ramsey_delay / probes.relax_delay, (1 - relax) / 2
    if ratio < 1 and not one_delay:
        sooner = np.maximum(1 - waited, 0.01) ** (1 / ratio)
        survival = np.where(survival[0] < _LEAST_SURVIVAL, sooner, survival)
    turned = (pulses_z - 1j * pulses_y) * (-1j) ** (probes.sx_count % 4)
    return {
        "readout": (2 - zero + one) / 4,
        "bias": bias,
        "t1": survival,
        "dephasing": np.hypot(x, y) / survival ** (ratio / 2),
        "detuning": np.arctan2(y, x),
        "rotation": np.angle(turned),
        "pulses": np.abs(turned),
    }


class _End(NamedTuple):
    """The means of one of a coupler's qubits: Z in `zero` and `one`, and X, Y, Z in `together`."""

    zero: Floats
    one: Floats
    x: Floats
    y: Floats
    z: Floats


def _of_couplers(probes: Probes, means: Floats) -> dict[str, Floats]:
    rows = iter(means)
    a, b = (_End(*islice(rows, len(_End._fields))) for _ in range(2))
    xz, yz, zx, zy, *layer = rows
    (contrast_a, bias_a), (contrast_b, bias_b) = _readout(a.zero, a.one), _readout(b.zero, b.one)
    turns = _turn(a, b, xz + 1j * yz), _turn(b, a, zx + 1j * zy)
    # A neighbour that decayed in the delay reads 0, but has given about half of the turn.
    half = np.exp(0.5j * np.angle(turns[0] + turns[1]))
    decayed = (b.z - bias_b) / contrast_b, (a.z - bias_a) / contrast_a
    turn = sum(own * (1 + share * half) for own, share in zip(turns, decayed, strict=True))
    left = (np.mean(layer, axis=0) - bias_a * bias_b) / (contrast_a * contrast_b)
    return {"cz": left, "zz": np.angle(turn)}


def _turn(own: _End, other: _End, joint: Any) -> Any:
    """A qubit's σ = X + iY when its neighbour is in |1>, times the conjugate of that when in |0>.

    Without the readouts' bias, `read` is contrast · <σ> and `signed` is contrast · <σZ>, where Z is
    the neighbour's. Its |1> and |0> are (1 ∓ Z)/2, so they give their difference and their sum.
    """
    contrast, bias = _readout(own.zero, own.one)
    other_contrast, other_bias = _readout(other.zero, other.one)
    read = own.x + 1j * own.y - (1 + 1j) * bias
    signed = (joint - (1 + 1j) * bias * other.z - other_bias * read) / other_contrast
    return (read - signed) * np.conj(read + signed) / contrast**2
