"""Simulating a chip's probes.

A probe turns each qubit about one axis, and then either waits or joins disjoint pairs. So the
chances of its outcomes have a closed form, and all the columns of a record are drawn at once.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from escd_lab.sources.aer.methods import Method
from escd_lab.sources.aer.noise import Noise
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_lab.sources.aer.physics import Physics
from escd_lab.sources.aer.zz import CoupledWait
from escd_lab.sources.chances import Chances
from escd_shared.arrays import Floats
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probe, Probes
from escd_shared.records import Records, Shape
from escd_shared.validation import validated

_BLOCK_BITS = 1 << 21
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PAIRED = np.einsum("iab,jcd->ijacbd", _PAULIS, _PAULIS).reshape(4, 4, 4, 4)
_SIGNS = np.array([1, 1, 1, -1])
_CZ = np.einsum("ijab,a,b,klba->ijkl", _PAIRED, _SIGNS, _SIGNS, _PAIRED).real / 4
"""What `cz` makes of a pair's table of Pauli expectations."""


@dataclass(frozen=True)
class ProbeExperiment:
    """Stands in for an `Experiment`."""

    shape: Shape
    method: Method
    fingerprint: str
    chances: Chances
    coupled: dict[int, CoupledWait]
    """By the first column of its circuit. They replace what `chances` has for their qubits."""

    layout: Layout = Layout()

    @classmethod
    def of(cls, probes: Probes, noise: Noise, physics: Physics, shots_per_setting: int) -> Self:
        shape, qubits = Shape(probes.bits, "local", shots_per_setting), len(probes.qubits)
        chances, coupled, reading = Chances(probes.bits), {}, noise.reading()
        for number, probe in enumerate(probes.circuits):
            start = number * qubits
            states, seconds, gates = _prepared(probe, physics)
            waited = _waited(states, physics, seconds)
            chances.set_qubits(start + np.arange(qubits), np.einsum("qij,qj->qi", reading, waited))
            if wait := CoupledWait.of(states, waited, reading, physics, seconds):
                coupled[start] = wait
            if gates:
                a, b = np.array(list(gates)).T
                tables = np.einsum("ijkl,pk,pl->pij", _CZ, states[a], states[b])
                kept = [(1 - physics.depolarizing[pair]) ** count for pair, count in gates.items()]
                tables *= np.array(kept)[:, None, None]
                tables[:, 0, 0] = 1
                chances.set_pairs(start + a, start + b, reading[a] @ tables @ reading[b].mT)
        facts = repr((shape, probes.described(), noise, physics))
        method = Method("probes", max(1, _BLOCK_BITS // (probes.bits * shots_per_setting)), 1.0)
        return cls(shape, method, hashlib.sha256(facts.encode()).hexdigest(), chances, coupled)

    def __str__(self) -> str:
        return "probes, drawn from their closed form"

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        shots, step = self.shape.shots_per_setting, self.method.block_rounds
        settings = local.draw(rng, rounds, self.shape.qubits)
        outcomes = np.empty((rounds * shots, self.shape.qubits), np.uint8)
        for first in range(0, rounds, step):
            bases = settings[first : first + step].repeat(shots, axis=0)
            bits = self.chances.draw(rng, bases)
            for start, wait in self.coupled.items():
                bits[:, start + wait.qubits] = wait.draw(rng, bases[:, start + wait.qubits])
            outcomes[first * shots : (first + step) * shots] = bits
        return Records(self.shape, settings, outcomes, layout=self.layout)


def probe_experiment(
    probes: Probes, noise: Mapping[str, Any], shots_per_setting: int = 1
) -> ProbeExperiment:
    """`noise` is a noise table of lab.toml, whose keys are the device's numbers."""
    try:
        config = validated(NoiseConfig, dict(noise))
    except InputError as error:
        raise error.within("noise") from None
    own = Noise.none(len(probes.qubits)).changed(config, probes.qubits)
    physics = perfect(probes).changed(config, probes.qubits)
    experiment = ProbeExperiment.of(probes, own, physics, shots_per_setting)
    return replace(experiment, layout=Layout.of_probes(probes))


def perfect(probes: Probes) -> Physics:
    """A failed coupler gets no gate, but it may have ZZ."""
    place = {qubit: at for at, qubit in enumerate(probes.qubits)}
    failed = [(place[a], place[b]) for a, b in probes.failed_couplings if {a, b} <= place.keys()]
    return Physics.none(len(place), [*probes.pairs, *failed])


def _prepared(probe: Probe, physics: Physics) -> tuple[Floats, float, dict[Any, int]]:
    """Each qubit's <I>, <X>, <Y> and <Z> after its pulses; the delay; and each pair's gates."""
    about_x, about_y = np.zeros((2, probe.qubits))
    seconds, gates = 0.0, {}
    for step, count in Counter(probe.steps).items():
        if step.name == "cz":
            gates[step.qubits] = count
        elif step.name == "delay":
            seconds = step.seconds
        elif step.name != "barrier":
            angles = about_y if step.name == "h" else about_x  # on |0>, h is a quarter turn
            angles[step.qubits] += count * (np.pi if step.name == "x" else np.pi / 2)
    x, y = np.array([about_x, about_y]) * (1 + np.array(physics.over_rotation))
    states = np.stack([np.ones_like(x), np.sin(y), -np.sin(x), np.cos(x + y)], axis=1)
    return states, seconds, gates


def _waited(states: Floats, physics: Physics, seconds: float) -> Floats:
    """The same expectations after a delay, but for ZZ."""
    one, x, y, z = states.T
    t1, t_phi, detuning = np.array([physics.t1, physics.t_phi, physics.detuning])
    coherence = (x + 1j * y) * np.exp(-seconds * (0.5 / t1 + 1 / t_phi + 2j * np.pi * detuning))
    return np.stack([one, coherence.real, coherence.imag, 1 - (1 - z) * np.exp(-seconds / t1)], 1)
