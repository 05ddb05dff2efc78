"""Measuring one noisy preparation on Aer, a block of rounds at a time."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from escd_lab.sources import rotations
from escd_lab.sources.aer.gates import steps_of
from escd_lab.sources.aer.methods import Method
from escd_lab.sources.aer.noise import Noise
from escd_lab.sources.seeding import MAX_SHOTS_A_RUN
from escd_shared.arrays import Bytes, Integers
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape


@dataclass(frozen=True)
class Experiment:
    shape: Shape
    preparation: QuantumCircuit
    """In the gates of `basic_gates`."""
    noise: Noise
    method: Method

    def __str__(self) -> str:
        return f"Aer's {self.method.name} method"

    @cached_property
    def fingerprint(self) -> str:
        """Differs between experiments that would make other records of the same random numbers."""
        # Seeded records depend on this very text, class and field names included.
        steps = [(name, [*angles], [*on]) for name, angles, on in steps_of(self.preparation)]
        facts = (self.shape, steps, self.noise, self.method.name, self.method.grouped)
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        """Draw settings and run them. The records are in the order drawn."""
        settings = ENSEMBLES[self.shape.ensemble].draw(rng, rounds, self.shape.qubits)
        return Records(self.shape, settings, self.outcomes(rng, settings))

    def outcomes(self, rng: np.random.Generator, settings: NDArray[Any]) -> Bytes:
        shots = self.shape.shots_per_setting
        if self.method.grouped:
            codes = settings @ 3 ** np.arange(self.shape.qubits)
            _, firsts, group_of = np.unique(codes, return_index=True, return_inverse=True)
        else:
            firsts = group_of = np.arange(len(settings))
        # Aer gives all runs equal shots, so a large group takes several runs and most groups
        # get spare shots. Which shots are spare does not depend on any outcome.
        sizes = np.bincount(group_of)
        most = int(sizes.max()) * shots
        run_shots = _ceiling(most, _ceiling(most, MAX_SHOTS_A_RUN))
        runs = _ceiling(sizes * shots, run_shots)
        bits = self._sample(rng, np.repeat(settings[firsts], runs, axis=0), run_shots)
        starts = (np.cumsum(runs) - runs)[group_of] * run_shots + _ranks(group_of, sizes) * shots
        rows: Integers = starts[:, None] + np.arange(shots)
        return bits[rows.ravel()]

    def _sample(self, rng: np.random.Generator, settings: NDArray[Any], shots: int) -> Bytes:
        """`shots` independent rows of bits for each setting in turn."""
        state, binds = self.noise.after(self.preparation), None
        if self.shape.ensemble == "joint":
            circuits = rotations.joint_circuits(state, settings)
        else:
            circuits = [rotations.local_template(state)]
            columns = rotations.local_angles(settings).T.tolist()
            binds = [dict(zip(circuits[0].parameters, columns, strict=True))]
        simulator = AerSimulator(
            method=self.method.name,
            noise_model=self.noise.model(),
            runtime_parameter_bind_enable=binds is not None,
            fusion_enable=self.shape.qubits > 14,
            max_parallel_threads=1,
        )
        seed = int(rng.integers(1 << 62))
        result = simulator.run(circuits, binds, shots=shots, seed_simulator=seed).result()
        if not result.success:  # Aer does not raise, and may return some of the runs
            raise EscdError(f"Aer failed: {result.status}")
        return _shuffled_shots(rng, [run.data.counts for run in result.results], self.shape.qubits)


def _shuffled_shots(rng: np.random.Generator, runs: list[dict[str, int]], qubits: int) -> Bytes:
    """Counts put in a uniformly random order are distributed exactly as the shots were."""
    width = _ceiling(qubits, 8)
    packed = b"".join(int(key, 16).to_bytes(width, "little") for run in runs for key in run)
    rows = np.frombuffer(packed, np.uint8).reshape(-1, width)
    bits = np.unpackbits(rows, axis=1, count=qubits, bitorder="little")
    row_of = np.repeat(np.arange(len(bits)), [count for run in runs for count in run.values()])
    order: Integers = rng.permuted(row_of.reshape(len(runs), -1), axis=1)
    return bits[order.ravel()]


def _ranks(group_of: Integers, sizes: Integers) -> Integers:
    """For each round, how many earlier rounds are in its group."""
    ranks = np.empty_like(group_of)
    before = np.repeat(np.cumsum(sizes) - sizes, sizes)
    ranks[np.argsort(group_of, kind="stable")] = np.arange(len(group_of)) - before
    return ranks


def _ceiling(dividend: Any, divisor: int) -> Any:
    return -(-dividend // divisor)
