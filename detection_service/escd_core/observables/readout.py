"""Observables corrected for readout error.

Under random flips, a qubit that errs with the chance p scales every Pauli on it by f = 1 − 2p. So a
value before readout is that of the same operator, with each coefficient divided by ∏ f, after it.
Without flips it turns a Pauli P into f·P + b, where b is the chance of 1→0 less that of 0→1. So
each factor P of the operator becomes (P − b)/f.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from escd_core import limits
from escd_core.observables.observable import Correction, Observable
from escd_core.observables.operators import PauliSum, Purity, Term
from escd_core.observables.readout_spec import ReadoutSpec
from escd_shared.arrays import Floats
from escd_shared.errors import InputError
from escd_shared.records import Shape


class _Scales(NamedTuple):
    """For each qubit; NaN where it is not known."""

    best: Floats
    least: Floats
    most: Floats
    stderr: Floats
    shift: Floats
    """b, which flips make 0."""


def corrected(
    observables: Sequence[Observable], readout: ReadoutSpec | None, shape: Shape
) -> list[Observable]:
    if readout is None:
        return list(observables)
    if shape.ensemble != "local":
        raise InputError(
            "it can be corrected only under the local ensemble, where it just scales each Pauli",
            "readout",
        )
    used = sorted({qubit for each in observables for qubit in each.operator.qubits})
    scales = (
        _given(readout, shape.qubits)
        if readout.errors is not None
        else _calibrated(readout, shape, used)
    )
    for qubit in used:
        if math.isnan(scales.best[qubit]):
            raise InputError(
                f"it says nothing of qubit {qubit}, which an observable needs", "readout"
            )
        if scales.least[qubit] < 0.02:
            raise InputError(
                f"qubit {qubit} may read wrongly {(1 - scales.least[qubit]) / 2:.0%} of the time, "
                "which leaves nothing to correct. A calibration must prepare |0…0>, and be long",
                "readout",
            )
    with np.errstate(all="ignore"):
        relative = np.array([scales.least, scales.most, scales.stderr]) / scales.best
    return [_corrected(each, scales, relative) for each in observables]


def _given(readout: ReadoutSpec, qubits: int) -> _Scales:
    errors = [readout.errors] * qubits if isinstance(readout.errors, float) else readout.errors
    rates = errors if isinstance(errors, dict) else dict(enumerate(errors or ()))
    if max(rates, default=0) >= qubits or (isinstance(errors, list) and len(errors) != qubits):
        raise InputError(
            f"give a rate for each of the qubits 0 to {qubits - 1}, or a map", "readout"
        )
    pairs = np.array([np.broadcast_to(rates.get(qubit, np.nan), 2) for qubit in range(qubits)])
    best, zeros = 1 - 2 * pairs.mean(axis=1), np.zeros(qubits)
    shift = pairs[:, 1] - pairs[:, 0] if readout.flips is False else zeros
    return _Scales(best, best, best, zeros, shift)


def _calibrated(readout: ReadoutSpec, shape: Shape, used: Sequence[int]) -> _Scales:
    """With Clopper and Pearson's intervals, which share the risk."""
    from scipy.special import betaincinv  # slow to load, and seldom needed

    if readout.shots is None:
        raise InputError(
            "only a verifier can read a calibration's stream. Here, give error rates, or the "
            "calibration's records",
            "readout",
        )
    if len(readout.shots) != shape.qubits:
        raise InputError(
            f"the calibration has {len(readout.shots)} qubits, and the records {shape.qubits}",
            "readout",
        )
    shots, ones = np.array([readout.shots, readout.ones], float)
    shots[shots == 0] = np.nan
    tail, zeros = readout.risk / (2 * max(len(used), 1)), shots - ones
    low, high = (
        np.nan_to_num(betaincinv(a, b + 1, tail)) for a, b in ((ones, zeros), (zeros, ones))
    )
    smoothed = (ones + 1) / (shots + 2)
    stderr = 2 * np.sqrt(smoothed * (1 - smoothed) / shots)
    return _Scales(1 - 2 * ones / shots, 2 * high - 1, 1 - 2 * low, stderr, np.zeros(len(shots)))


def _corrected(observable: Observable, scales: _Scales, relative_scales: Floats) -> Observable:
    operator = observable.operator
    below, above, relative = relative_scales
    if scales.shift[list(operator.qubits)].any():
        return _without_flips(observable, scales)

    def deviation(qubits: list[int], power: int = 1) -> float:
        """How far a Pauli's true scale may be from the one used, as a share of it."""
        return float(max(1 - below[qubits].prod() ** power, above[qubits].prod() ** power - 1))

    if isinstance(operator, Purity):
        own = list(operator.qubits)
        stderr = 2 * float(np.linalg.norm(relative[own]))
        correction = Correction(observable.spectrum, deviation(own, 2), stderr, proportional=False)
        gains = tuple((scales.best[own] ** -2).tolist())
        return replace(observable, operator=Purity(operator.qubits, gains), correction=correction)
    if (whole := observable.pauli_sum) is None:
        raise InputError(
            "it has too many Pauli terms to be corrected for readout; watch a part of it",
            f"{observable.field}.{observable.form}",
        )
    terms, margin, sensitivity = {}, 0.0, np.zeros(len(relative))
    proportional = len(whole.terms) == 1
    for term, coefficient in whole.terms.items():
        own, size = [factor // 3 for factor in term], 1 if proportional else abs(coefficient)
        terms[term] = coefficient / float(scales.best[own].prod())
        margin += size * deviation(own)
        sensitivity[own] += size * relative[own]
    correction = Correction(
        observable.spectrum, margin, float(np.linalg.norm(sensitivity)), proportional
    )
    return replace(observable, operator=PauliSum(whole.constant, terms), correction=correction)


def _without_flips(observable: Observable, scales: _Scales) -> Observable:
    whole = None if isinstance(observable.operator, Purity) else observable.pauli_sum
    if whole is None or sum(2 ** len(term) for term in whole.terms) > limits.TERMS:
        raise InputError(
            "without readout flips, lopsided readout cannot be corrected in a purity, or in "
            "terms as many or as heavy as these; measure with `readout_flips`",
            f"{observable.field}.{observable.form}",
        )
    total: dict[Term, float] = defaultdict(float)
    for term, coefficient in whole.terms.items():
        parts: dict[Term, float] = {(): coefficient}
        for factor in term:
            f, b = float(scales.best[factor // 3]), float(scales.shift[factor // 3])
            kept = {(*part, factor): size / f for part, size in parts.items()}
            parts = kept | {part: -b * size / f for part, size in parts.items() if b}
        for part, size in parts.items():
            total[part] += size
    shift = total.pop((), 0.0)
    low, high = observable.spectrum
    correction = Correction((low - shift, high - shift), 0, 0, proportional=False, lopsided=True)
    operator = PauliSum(whole.constant + shift, {term: c for term, c in total.items() if c})
    return replace(observable, operator=operator, correction=correction)
