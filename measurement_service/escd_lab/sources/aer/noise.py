"""The noise that acts after a preparation, and the Aer channels that stand for all noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error, pauli_error

from escd_lab.sources.aer.gates import CHANNELS
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_shared.arrays import Floats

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

    def changed(self, config: NoiseConfig, numbers: Sequence[int] | None = None) -> "Noise":
        """What `config` leaves out, be it a channel or a qubit, stays as it is.

        `numbers` are what its keys call the qubits, if not their places.
        """
        applied = partial(config.applied, parts=numbers)
        ups, downs = zip(*map(_both_ways, self.readout), strict=True)
        ups = applied("readout_0_to_1", applied("readout", ups))
        downs = applied("readout_1_to_0", applied("readout", downs))
        return Noise(
            applied("amplitude_damping", self.amplitude_damping),
            applied("dephasing", self.dephasing),
            applied("depolarizing", self.depolarizing),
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

    def reading(self) -> Floats:
        """For each qubit, the matrix from (1, <X>, <Y>, <Z>) to 1 and its three mean outcomes."""
        damping, dephasing, depolarizing = np.array(self._channel_strengths()).T
        up, down = np.array([_both_ways(error) for error in self.readout]).T
        kept = (1 - depolarizing) * (1 - up - down)
        matrices = np.zeros((len(kept), 4, 4))
        matrices[:, 0, 0], matrices[:, 1:, 0] = 1, (down - up)[:, None]
        matrices[:, 1, 1] = matrices[:, 2, 2] = kept * np.sqrt(1 - damping) * (1 - dephasing)
        matrices[:, 3, 3] = kept * (1 - damping)
        matrices[:, 3, 0] += kept * damping
        return matrices

    @property
    def mixes_the_state(self) -> bool:
        return any(self.amplitude_damping + self.dephasing + self.depolarizing)

    def after(self, preparation: QuantumCircuit) -> QuantumCircuit:
        """The preparation, then the `id` gates on which `model` acts. It has none of its own."""
        circuit = preparation.copy_empty_like()
        for step in preparation.data:
            if step.name in CHANNELS:
                circuit.append(_channel_within(step.name, *step.params), step.qubits)
            else:
                circuit.append(step)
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
def _channel_within(name: str, strength: float) -> Any:
    if name == "depolarizing":
        return depolarizing_error(strength, 2).to_instruction()
    if name == "damping":
        return amplitude_damping_error(strength).to_instruction()
    return pauli_error([("I", 1 - strength / 2), ("Z", strength / 2)]).to_instruction()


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
