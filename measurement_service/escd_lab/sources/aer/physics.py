"""Noise in physical units, which acts during a preparation, and a circuit with it written in."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from qiskit import QuantumCircuit

from escd_lab.sources.aer.gates import Step, basic_gates, circuit_of, timed_gates, u_steps
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_shared.probes import Pair

_PULSES = {
    "x": (math.pi, -math.pi / 2, math.pi / 2),
    "y": (math.pi, 0.0, 0.0),
    "sx": (math.pi / 2, -math.pi / 2, math.pi / 2),
    "h": (math.pi / 2, 0.0, math.pi),
}
"""As the angles of `u`, of which an over-rotation scales the first."""

_SLICE_RADIANS, _MOST_SLICES = 0.1, 200


@dataclass(frozen=True)
class Physics:
    """The first four have a value for each qubit, and the next two for each of `pairs`."""

    t1: tuple[float, ...]
    t_phi: tuple[float, ...]
    detuning: tuple[float, ...]
    over_rotation: tuple[float, ...]
    cz_error: tuple[float, ...]
    zz: tuple[float, ...]
    pairs: tuple[Pair, ...]
    """Places in the register."""

    @classmethod
    def none(cls, qubits: int, pairs: Sequence[Pair]) -> "Physics":
        never, zeros, by_pair = (math.inf,) * qubits, (0.0,) * qubits, (0.0,) * len(pairs)
        return cls(never, never, zeros, zeros, by_pair, by_pair, tuple(pairs))

    def changed(self, config: NoiseConfig, numbers: Sequence[int] | None = None) -> "Physics":
        """`numbers` are what the keys call the qubits, if not their places."""
        named = [(numbers[a], numbers[b]) for a, b in self.pairs] if numbers else self.pairs
        return replace(
            self,
            t1=config.applied("t1", self.t1, numbers),
            t_phi=config.applied("t_phi", self.t_phi, numbers),
            detuning=config.applied("detuning", self.detuning, numbers),
            over_rotation=config.applied("over_rotation", self.over_rotation, numbers),
            cz_error=config.applied("cz_error", self.cz_error, named),
            zz=config.applied("zz", self.zz, named),
        )

    @cached_property
    def depolarizing(self) -> dict[Pair, float]:
        """The chance that a gate leaves its pair fully mixed, with either qubit first."""
        errors = zip(self.pairs, self.cz_error, strict=True)
        return {on: 4 * error / 3 for (a, b), error in errors for on in ((a, b), (b, a))}

    def written_into(self, preparation: QuantumCircuit) -> QuantumCircuit:
        """As `basic_gates`, with this noise as further steps."""
        if self == Physics.none(len(self.t1), self.pairs):
            return basic_gates(preparation)
        steps: list[Step] = []
        used: set[int] = set()  # time does nothing to the others, which are in |0>
        waits = any(self.zz + self.detuning) or min(self.t1 + self.t_phi) < math.inf
        for step, seconds in timed_gates(preparation, waits):
            used.update(step[2])
            steps += [*self._gate(*step), *(self._waiting(used, seconds) if seconds else ())]
        return circuit_of(preparation.num_qubits, preparation.num_clbits, steps)

    def _gate(self, name: str, angles: tuple[float, ...], on: tuple[int, ...]) -> Iterator[Step]:
        if (share := self.over_rotation[on[0]]) and (name == "u" or name in _PULSES):
            theta, *phases = _PULSES.get(name, angles)
            name, angles = "u", (theta * (1 + share), *phases)
        yield from u_steps(angles, on) if name == "u" else [(name, angles, on)]
        if len(on) == 2 and (chance := self.depolarizing.get((on[0], on[1]))):
            yield "depolarizing", (chance,), on

    def _waiting(self, qubits: set[int], seconds: float) -> Iterator[Step]:
        """ZZ and decay do not commute, so they take turns in short slices."""
        zz = {p: f for p, f in zip(self.pairs, self.zz, strict=True) if f and qubits.issuperset(p)}
        coupled = {qubit for pair in zz for qubit in pair}
        for qubit in sorted(qubits):
            if turn := self.detuning[qubit]:
                yield "u", (0.0, 0.0, -math.tau * turn * seconds), (qubit,)
            if lost := -math.expm1(-seconds / self.t_phi[qubit]):
                yield "dephasing", (lost,), (qubit,)
        yield from self._decay(qubits - coupled, seconds)
        decaying = [abs(f) for (a, b), f in zz.items() if min(self.t1[a], self.t1[b]) < math.inf]
        radians = math.tau * seconds * max(decaying, default=0)
        slices = min(_MOST_SLICES, 1 + int(radians / _SLICE_RADIANS))
        half = [("cp", (-math.pi * f * seconds / slices,), pair) for pair, f in zz.items()]
        yield from [*half, *self._decay(coupled, seconds / slices), *half] * slices

    def _decay(self, qubits: set[int], seconds: float) -> Iterator[Step]:
        for qubit in sorted(qubits):
            if lost := -math.expm1(-seconds / self.t1[qubit]):
                yield "damping", (lost,), (qubit,)
