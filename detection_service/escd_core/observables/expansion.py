"""An operator in another form than it was written in, so that its form does not decide its rule."""

import numpy as np

from escd_core import limits
from escd_core.observables import pauli_table
from escd_core.observables.operators import (
    Matrix,
    Operator,
    PauliSum,
    PureState,
    Purity,
    StabilizerState,
    Term,
)
from escd_core.observables.stabilizers import as_pure_state
from escd_shared.arrays import Floats, Integers
from escd_shared.ensembles import local

TABULATED_QUBITS = 10
_MOST_TERMS = 4**7
_ROUNDING = 1e-13
_BASIS_OF_BITS = {(1, 0): local.X, (1, 1): local.Y, (0, 1): local.Z}


def as_pauli_sum(operator: Operator) -> PauliSum | None:
    """None for a purity, or if it has too many terms to be worth writing out."""
    if isinstance(operator, PauliSum):
        return operator
    if isinstance(operator, Purity):
        return None
    k = len(operator.qubits)
    if k > (limits.DENSE_QUBITS if isinstance(operator, StabilizerState) else TABULATED_QUBITS):
        return None
    if isinstance(operator, StabilizerState):
        xs, zs, coefficients = _group(operator)
    else:
        table = pauli_table.from_dense(operator)
        places = np.flatnonzero(np.abs(table) > _ROUNDING * np.abs(table).max())
        if len(places) > _MOST_TERMS:
            return None
        digits = places[:, None] >> 2 * np.arange(k)
        xs, zs = (digits & 1) @ 2 ** np.arange(k), (digits >> 1 & 1) @ 2 ** np.arange(k)
        coefficients = table[places]
    terms = (_term(x, z, operator.qubits) for x, z in zip(xs.tolist(), zs.tolist(), strict=True))
    return PauliSum(operator.constant, dict(zip(terms, coefficients.tolist(), strict=True)))


def as_stabilizer_state(operator: Operator) -> StabilizerState | None:
    """None unless it is the projector on a stabilizer state, to rounding."""
    if isinstance(operator, PauliSum | Matrix | Purity):
        return None
    if isinstance(operator, StabilizerState):
        return operator
    state = StabilizerState(operator.qubits, np.array(_generators(operator), np.uint64))
    if len(state.generators) != len(state.qubits):
        return None
    exact = as_pure_state(state).amplitudes
    rest = operator.amplitudes - np.vdot(exact, operator.amplitudes) * exact
    return state if np.linalg.norm(rest) < 10 * _ROUNDING else None


def shared_basis(operator: PauliSum) -> Term | None:
    """The one basis in which all its terms are measured, if they agree on every qubit."""
    factors = sorted({factor for term in operator.terms for factor in term})
    return tuple(factors) if len(factors) == len(operator.qubits) else None


def _generators(state: PureState) -> list[tuple[int, int, int]]:
    """Independent Paulis that fix it. Their x masks carry its support into itself."""
    amplitudes, indices = state.amplitudes, np.arange(len(state.amplitudes))
    support = np.flatnonzero(np.abs(amplitudes) > np.abs(amplitudes).max() / 2)
    generators = []
    for x in [0, *_independent(support ^ support[0])]:
        products = amplitudes[indices ^ x].conj() * amplitudes
        means = pauli_table.on_each_qubit(np.array([[1, 1], [1, -1]]), products)
        fixing = np.flatnonzero(np.abs(means) > 1 - 1e-9)
        for z in fixing[:1].tolist() if x else _independent(fixing):
            generators.append((x, z, int((means[z] * 1j ** (x & z).bit_count()).real < 0)))
    return generators


def _independent(masks: Integers) -> list[int]:
    chosen, rest = [], masks
    while rest.any():
        first = np.flatnonzero(rest)[0]
        chosen.append(int(masks[first]))
        rest = np.minimum(rest, rest ^ rest[first])
    return chosen


def _group(state: StabilizerState) -> tuple[Integers, Integers, Floats]:
    """The projector is the mean of the stabilizer group. Products are i^phase X^x Z^z."""
    xs, zs, phases = np.zeros((3, 1), np.int64)
    for x, z, sign in state.generators.tolist():
        turned = phases + (x & z).bit_count() + 2 * (np.bitwise_count(zs & x) + sign)
        xs, zs, phases = np.append(xs, xs ^ x), np.append(zs, zs ^ z), np.append(phases, turned)
    signs = 1 - ((phases - np.bitwise_count(xs & zs)) & 2)
    return xs[1:], zs[1:], signs[1:] * state.constant


def _term(x: int, z: int, qubits: tuple[int, ...]) -> Term:
    letters = ((qubit, (x >> place & 1, z >> place & 1)) for place, qubit in enumerate(qubits))
    return tuple(sorted(3 * qubit + _BASIS_OF_BITS[bits] for qubit, bits in letters if any(bits)))
