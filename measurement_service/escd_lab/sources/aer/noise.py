"""The noise keys of lab.toml, and the Aer channels that they stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, reduce
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, pauli_error

from escd_lab.sources.config import Config
from escd_shared.arrays import Floats
from escd_shared.errors import InputError, excerpt


def _strengths(given: Any) -> dict[str, float]:
    table = given if isinstance(given, dict) else {"all": given}
    for key, value in table.items():
        if key != "all" and not (key.isascii() and key.isdecimal() and len(key) < 6):
            raise InputError(f"a key here is a qubit's number or all, not {excerpt(key)}")
        if type(value) not in (int, float) or not 0 <= value <= 1:
            raise InputError(
                "use a number from 0 to 1, or a table of them by qubit such as "
                f"{{ all = 0.01, 2 = 0.3 }}, not {excerpt(value)}"
            )
    return {key if key == "all" else str(int(key)): float(value) for key, value in table.items()}


_Strengths = Annotated[dict[str, float], PlainValidator(_strengths), Field(default_factory=dict)]


class NoiseConfig(Config):
    amplitude_damping: _Strengths
    dephasing: _Strengths
    depolarizing: _Strengths
    readout: _Strengths
    readout_0_to_1: _Strengths
    readout_1_to_0: _Strengths

    def applied(self, key: str, before: Sequence[float]) -> tuple[float, ...]:
        """Each qubit's strength under this key, or else what it was before."""
        given = getattr(self, key)
        for qubit in given.keys() - {"all"}:
            if int(qubit) >= len(before):
                raise InputError(
                    f"there is no qubit {qubit}; the circuit has 0 to {len(before) - 1}",
                    f"noise.{key}",
                )
        return tuple(given.get(str(q), given.get("all", old)) for q, old in enumerate(before))


_ReadoutError = float | tuple[float, float]
"""The chances of 0 → 1 and of 1 → 0. Equal ones are one number, whose text feeds the seeds."""


@dataclass(frozen=True)
class Noise:
    """Each field has one strength for each qubit. The channels act in this order."""

    amplitude_damping: tuple[float, ...]
    dephasing: tuple[float, ...]
    depolarizing: tuple[float, ...]
    readout: tuple[_ReadoutError, ...]

    @classmethod
    def none(cls, qubits: int) -> "Noise":
        return cls(*[(0.0,) * qubits] * 4)

    def changed(self, config: NoiseConfig) -> "Noise":
        """What `config` leaves out, be it a channel or a qubit, stays as it is."""
        ups, downs = zip(*map(_both_ways, self.readout), strict=True)
        ups = config.applied("readout_0_to_1", config.applied("readout", ups))
        downs = config.applied("readout_1_to_0", config.applied("readout", downs))
        return Noise(
            config.applied("amplitude_damping", self.amplitude_damping),
            config.applied("dephasing", self.dephasing),
            config.applied("depolarizing", self.depolarizing),
            tuple(up if up == down else (up, down) for up, down in zip(ups, downs, strict=True)),
        )

    def with_readout_flips(self) -> "Noise":
        """The noise under which records are distributed exactly as with a flip drawn each shot.

        The X gate is perfect, so a bit reaches the readout as 0 or 1 with equal chance, whatever
        its value and the other bits. It then errs at the mean of the two rates.
        """
        return replace(self, readout=tuple(sum(_both_ways(each)) / 2 for each in self.readout))

    def on(self, qubits: Sequence[int]) -> "Noise":
        return Noise(*(tuple(each[qubit] for qubit in qubits) for each in vars(self).values()))

    def confusion(self) -> Floats:
        """The chance that the outcome of a row is read as that of a column."""
        return reduce(np.kron, [np.array(_confusion(error)) for error in reversed(self.readout)])

    @property
    def mixes_the_state(self) -> bool:
        return any(self.amplitude_damping + self.dephasing + self.depolarizing)

    def after(self, preparation: QuantumCircuit) -> QuantumCircuit:
        """The preparation, then the `id` gates on which `model` acts. It has none of its own."""
        circuit = preparation.copy()
        for qubit, strengths in enumerate(self._channel_strengths()):
            if any(strengths):
                circuit.id(qubit)
        return circuit

    def model(self) -> NoiseModel:
        model = NoiseModel()
        channels = self._channel_strengths()
        # Aer reads the model anew for each block, and one entry is quicker than one a qubit.
        if len(set(channels)) > 1:
            for qubit, strengths in enumerate(channels):
                if any(strengths):
                    model.add_quantum_error(_channel(*strengths), "id", [qubit])
        elif any(channels[0]):
            model.add_all_qubit_quantum_error(_channel(*channels[0]), "id")
        if len(set(self.readout)) > 1:
            for qubit, error in enumerate(self.readout):
                if error:
                    model.add_readout_error(_confusion(error), [qubit])
        elif self.readout[0]:
            model.add_all_qubit_readout_error(_confusion(self.readout[0]))
        return model

    def _channel_strengths(self) -> list[tuple[float, float, float]]:
        return list(zip(self.amplitude_damping, self.dephasing, self.depolarizing, strict=True))


def _both_ways(error: _ReadoutError) -> tuple[float, float]:
    return error if isinstance(error, tuple) else (error, error)


def _confusion(error: _ReadoutError) -> list[list[float]]:
    up, down = _both_ways(error)
    return [[1 - up, up], [down, 1 - down]]


@lru_cache(4096)
def _channel(damping: float, dephasing: float, depolarizing: float) -> Any:
    """Damping; then ρ → (1 − p/2) ρ + (p/2) ZρZ and ρ → (1 − q) ρ + q I/2 as one Pauli channel."""
    kept, each = 1 - depolarizing, depolarizing / 4
    chances = {
        "I": kept * (1 - dephasing / 2) + each,
        "X": each,
        "Y": each,
        "Z": kept * dephasing / 2 + each,
    }
    pauli = pauli_error(list(chances.items()))
    return amplitude_damping_error(damping).compose(pauli) if damping else pauli
