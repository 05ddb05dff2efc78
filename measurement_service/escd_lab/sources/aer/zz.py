"""A probe's delay under ZZ, which joins the whole chip.

Each shot draws how long each qubit stays in |1>, and that turns the phase of its neighbours. This
is exact for every Pauli that has no X or Y on both ends of a coupler with ZZ.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from escd_lab.sources.aer.physics import Physics
from escd_shared.arrays import Bytes, Floats, Integers
from escd_shared.ensembles.local import Z


@dataclass(frozen=True)
class CoupledWait:
    """The other arrays have a column for each of `qubits`."""

    qubits: Integers
    excited: Floats
    """The chance of |1> before the delay."""
    lifetime: Floats
    """T1, in delays."""
    length: Floats
    angle: Floats
    """Those of <X> + i<Y> after the delay, but for ZZ."""
    gain: Floats
    offset: Floats
    """The mean outcome is `gain` times the expectation, plus `offset`. A row for each basis."""
    neighbours: Integers
    radians: Floats
    """What a neighbour's |1> adds to the angle in a whole delay. A row for each neighbour."""

    @classmethod
    def of(
        cls, states: Floats, waited: Floats, reading: Floats, physics: Physics, seconds: float
    ) -> Self | None:
        """None if ZZ changes nothing. `states` and `waited` are from before and after the delay."""
        excited, coherence = (1 - states[:, 3]) / 2, waited[:, 1] + 1j * waited[:, 2]
        around: dict[int, list[tuple[int, float]]] = {}
        for (a, b), hertz in zip(physics.pairs, physics.zz, strict=True):
            coherent = max(abs(coherence[a]), abs(coherence[b])) > 1e-12
            if coherent and hertz and seconds and excited[a] and excited[b]:
                around.setdefault(a, []).append((b, -2 * np.pi * hertz * seconds))
                around.setdefault(b, []).append((a, -2 * np.pi * hertz * seconds))
        if not around:
            return None
        qubits, most = np.array(sorted(around)), max(map(len, around.values()))
        others, radians = np.array([(around[q] + [(q, 0)] * most)[:most] for q in qubits]).T
        return cls(
            qubits,
            excited[qubits],
            (np.array(physics.t1)[qubits] / seconds).clip(max=1e30),
            np.abs(coherence[qubits]),
            np.angle(coherence[qubits]),
            reading[qubits].diagonal(axis1=1, axis2=2).T[1:],
            reading[qubits, 1:, 0].T,
            np.asarray(np.searchsorted(qubits, others)),
            radians,
        )

    def draw(self, rng: np.random.Generator, bases: Bytes) -> Bytes:
        decay = rng.standard_exponential(bases.shape) * self.lifetime
        share = np.minimum(decay, 1) * (rng.random(bases.shape) < self.excited)
        angle = self.angle - np.pi / 2 * bases
        for neighbours, radians in zip(self.neighbours, self.radians, strict=True):
            angle += share.take(neighbours, 1) * radians
        across = self.length * np.cos(angle.astype(np.float32))
        mean = np.where(bases == Z, 1 - 2 * (share == 1), across)
        at = len(self.qubits) * bases.astype(np.intp) + np.arange(len(self.qubits))
        mean = self.gain.take(at) * mean + self.offset.take(at)
        bits: Bytes = (2 * rng.random(bases.shape) < 1 - mean).view("u1")
        return bits
