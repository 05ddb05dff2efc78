"""Simulating the parts of a circuit that no gate joins, each by itself.

Noise and local settings act on one qubit at a time, so such parts have independent outcomes.
Aer gives a small part's probabilities in every setting once, and its shots are drawn from those.
"""

import hashlib
import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from escd_lab.sources import rotations
from escd_lab.sources.aer.experiment import Experiment
from escd_lab.sources.aer.gates import Step, circuit_of, gate_pairs, steps_of
from escd_lab.sources.aer.methods import Method, fastest_method
from escd_lab.sources.aer.noise import Noise
from escd_shared.arrays import Integers
from escd_shared.ensembles import local
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape

MAX_SMALL_QUBITS = 6
_BLOCK_BITS = 1 << 21
_FRACTION_BITS = 48


@dataclass(frozen=True)
class Part:
    qubits: tuple[int, ...]
    width: int
    """With its ancillas, which follow the measured `qubits`."""
    steps: tuple[Step, ...]
    """Like `noise`, they number the part's qubits from 0."""
    noise: Noise


@dataclass(frozen=True)
class SplitExperiment:
    """Stands in for an `Experiment` on the local ensemble."""

    shape: Shape
    preparation: QuantumCircuit
    method: Method
    small: list[Part]
    rest: tuple[tuple[int, ...], Experiment] | None
    """The qubits of all larger parts, which Aer runs together."""

    @classmethod
    def of(cls, shape: Shape, basic: QuantumCircuit, noise: Noise) -> Self | None:
        """None if there is no small part to split off."""
        label = np.arange(basic.num_qubits)
        for a, b in sorted(gate_pairs(basic)):
            label[label == label[b]] = label[a]
        groups = sorted(tuple(np.flatnonzero(label == each).tolist()) for each in set(label))
        groups = [group for group in groups if group[0] < shape.qubits]  # some qubit is measured
        small = [group for group in groups if len(group) <= MAX_SMALL_QUBITS]
        if len(groups) == 1 or not small:
            return None
        steps, shots = steps_of(basic), shape.shots_per_setting
        rounds = max(1, _BLOCK_BITS // (shape.qubits * shots))
        method, rest = Method("density_matrix", rounds, 1.0), None
        if others := sorted(q for group in groups if len(group) > MAX_SMALL_QUBITS for q in group):
            part = _part(others, steps, noise)
            own = Shape(len(part.qubits), "local", shots)
            circuit = circuit_of(part.width, own.qubits, part.steps)
            method = fastest_method(circuit, part.noise, own)
            rest = part.qubits, Experiment(own, circuit, part.noise, method)
        by_label = defaultdict(list)
        for step in steps:
            by_label[label[step[2][0]]].append(step)
        parts = [_part(group, by_label[label[group[0]]], noise) for group in small]
        return cls(shape, basic, method, parts, rest)

    def __str__(self) -> str:
        rest = f"; {len(self.rest[0])} qubits by {self.rest[1]}" if self.rest else ""
        return f"{len(self.small)} separate parts by Aer's density_matrix method{rest}"

    @cached_property
    def fingerprint(self) -> str:
        facts = (self.shape, self.small, self.rest and self.rest[1].fingerprint)
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        shots = self.shape.shots_per_setting
        settings = local.draw(rng, rounds, self.shape.qubits)
        outcomes = np.empty((rounds * shots, self.shape.qubits), np.uint8)
        for part in self.small:
            places = np.arange(len(part.qubits))
            rows = np.repeat(settings[:, part.qubits] @ 3 ** places[::-1], shots)
            draws = rows << _FRACTION_BITS | rng.integers(1 << _FRACTION_BITS, size=len(rows))
            found = np.searchsorted(
                _cumulative(part.width, part.steps, part.noise), draws, side="right"
            )
            outcomes[:, part.qubits] = found[:, None] >> places & 1
        if self.rest:
            qubits, experiment = self.rest
            outcomes[:, qubits] = experiment.outcomes(rng, settings[:, qubits])
        return Records(self.shape, settings, outcomes)


def _part(qubits: Sequence[int], steps: list[Step], noise: Noise) -> Part:
    place = {qubit: index for index, qubit in enumerate(qubits)}
    own = (step for step in steps if step[2][0] in place)
    renumbered = ((name, angles, tuple(map(place.__getitem__, on))) for name, angles, on in own)
    measured = tuple(qubit for qubit in qubits if qubit < len(noise.readout))
    return Part(measured, len(qubits), tuple(renumbered), noise.on(measured))


@lru_cache(local.MAX_QUBITS)
def _cumulative(width: int, steps: tuple[Step, ...], noise: Noise) -> Integers:
    """For each setting, its number plus the chance of an outcome up to each; in fixed point.

    So one sorted array serves all settings, and a place in it ends in the outcome's bits.
    """
    qubits = len(noise.readout)
    circuit = rotations.local_template(noise.after(circuit_of(width, qubits, steps)))
    circuit.remove_final_measurements()
    circuit.save_probabilities(range(qubits))
    settings = np.array(list(itertools.product(range(3), repeat=qubits)), np.uint8)
    binds = dict(zip(circuit.parameters, rotations.local_angles(settings).T.tolist(), strict=True))
    simulator = AerSimulator(
        method="density_matrix", noise_model=noise.model(), max_parallel_threads=1
    )
    result = simulator.run([circuit], [binds], shots=1).result()
    if not result.success:
        raise EscdError(f"Aer failed: {result.status}")
    chances = np.array([run.data.probabilities for run in result.results]).clip(min=0)
    sums = np.cumsum(chances @ noise.confusion(), axis=1)
    fractions = np.rint(sums / sums[:, -1:] * 2**_FRACTION_BITS).astype(np.int64)
    table: Integers = fractions + (np.arange(len(settings))[:, None] << _FRACTION_BITS)
    return table.ravel()
