"""States and matrices, given entry by entry."""

from typing import Any

import numpy as np

from escd_core import limits
from escd_core.observables.numbers import SEQUENCES, complex_vector
from escd_core.observables.operators import Matrix, PureState
from escd_core.observables.register import Register
from escd_shared.errors import InputError


def pure_state(values: Any, register: Register) -> PureState:
    _check_size(values, register, "amplitudes", limits.DENSE_QUBITS)
    amplitudes = complex_vector(values)
    norm = float(np.linalg.norm(amplitudes))
    # Amplitudes typed to three digits pass; a forgotten 1/sqrt(2) does not.
    if abs(norm - 1) > 2e-3:
        raise InputError(f"the state has norm {norm:.6g}; scale it to norm 1")
    return PureState(tuple(register.rightmost_first), amplitudes / norm)


def hermitian_matrix(rows: Any, register: Register, most_qubits: int) -> Matrix:
    _check_size(rows, register, "rows", most_qubits)
    entries = np.empty((len(rows), len(rows)), np.complex128)
    for index, row in enumerate(rows):
        try:
            if not _is_list(row) or len(row) != len(rows):
                raise InputError(f"the matrix must be square: give {len(rows)} entries a row")
            entries[index] = complex_vector(row)
        except InputError as error:
            raise error.within(f"[{index}]") from None
    mismatch = np.abs(entries - entries.conj().T)
    # A large offset must not excuse a mismatch, beyond what its own rounding explains.
    offset = entries.trace().real / len(entries)
    scale = np.abs(entries - offset * np.eye(len(entries))).max()
    if mismatch.max() > 2e-7 * scale + 1e-12 * abs(offset):
        i, j = np.unravel_index(mismatch.argmax(), mismatch.shape)
        raise InputError(
            f"the matrix is not Hermitian: entry [{i}][{j}] is {entries[i, j]:g} and entry "
            f"[{j}][{i}] is {entries[j, i]:g}. Each must be the other's complex conjugate"
        )
    return Matrix(tuple(register.rightmost_first), (entries + entries.conj().T) / 2)


def _is_list(values: Any) -> bool:
    return isinstance(values, SEQUENCES) and getattr(values, "ndim", 1) > 0


def _check_size(values: Any, register: Register, noun: str, most_qubits: int) -> None:
    if not _is_list(values):
        raise InputError(f"give a list of {noun}")
    if len(values) > 2**most_qubits:
        raise InputError(
            f"{len(values)} {noun} are too many; the limit is {most_qubits} qubits. "
            "Use `terms` or `stabilizers` for larger observables"
        )
    if len(values) != 2 ** len(register):
        raise InputError(
            f"there are {len(values)} {noun} but {register}, which takes 2^{len(register)}. "
            "Set `qubits` to the qubits that it acts on"
        )
