"""Stabilizer states, given by their generators."""

from collections.abc import Sequence

import numpy as np

from escd_core.observables.operators import PureState, StabilizerState
from escd_core.observables.paulis import parse_label
from escd_core.observables.register import Register
from escd_shared.ensembles import joint, local
from escd_shared.errors import InputError, excerpt


def stabilizer_state(labels: Sequence[str], register: Register) -> StabilizerState:
    if len(labels) != len(register):
        raise InputError(
            f"there are {len(labels)} generators but {register}. A state takes one generator a "
            "qubit; set `qubits` to watch a part of the stream"
        )
    if len(labels) > joint.MAX_QUBITS:
        raise InputError(
            f"a fidelity on {len(labels)} qubits is out of reach of both ensembles; "
            "watch the generators one by one as `pauli` observables"
        )
    position = {qubit: place for place, qubit in enumerate(register.qubits)}
    rows: list[tuple[int, int, int]] = []
    reduced: list[int] = []
    for index, label in enumerate(labels):
        try:
            term, sign = parse_label(label, register)
            x = sum(1 << position[f // 3] for f in term if f % 3 != local.Z)
            z = sum(1 << position[f // 3] for f in term if f % 3 != local.X)
            for other, (other_x, other_z, _) in zip(labels, rows, strict=False):
                if ((x & other_z) ^ (z & other_x)).bit_count() % 2:
                    raise InputError(
                        f"{excerpt(label)} anticommutes with {excerpt(other)}; "
                        "generators must commute"
                    )
            rest = x << 64 | z
            for earlier in reduced:
                rest = min(rest, rest ^ earlier)
            if not rest:
                raise InputError(
                    f"{excerpt(label)} is, up to sign, a product of the generators before it; "
                    "give independent ones"
                )
        except InputError as error:
            raise error.within(f"[{index}]") from None
        reduced.append(rest)
        rows.append((x, z, int(sign < 0)))
    return StabilizerState(tuple(register.qubits), np.array(rows, np.uint64))


def as_pure_state(state: StabilizerState) -> PureState:
    """The amplitudes, from projecting a generic vector on the +1 eigenspace of each generator."""
    indices = np.arange(2 ** len(state.qubits))
    rows = [(int(x), int(z), int(sign)) for x, z, sign in state.generators]

    def apply(x: int, z: int, sign: int, vector: np.ndarray) -> np.ndarray:
        phases = 1j ** ((x & z).bit_count() % 4) * (-1.0) ** (np.bitwise_count(indices & z) + sign)
        return np.asarray((phases * vector)[indices ^ x])

    # Powers of e^i are linearly independent over the Gaussian integers, so this vector
    # overlaps every stabilizer state. Projecting twice removes the rounding of the first pass.
    vector = np.exp(1j * indices.astype(float) ** 2)
    for row in rows * 2:
        vector = vector + apply(*row, vector)
        vector /= np.linalg.norm(vector)
    return PureState(state.qubits, vector)
