"""Simulating a chip's probes.

A probe turns single qubits and lets them wait, or else joins disjoint pairs. So the chances of its
outcomes have a closed form, and all the columns of a record are drawn at once.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from escd_lab.sources.aer.methods import Method
from escd_lab.sources.aer.noise import Noise
from escd_lab.sources.aer.noise_keys import NoiseConfig
from escd_lab.sources.aer.physics import Physics
from escd_lab.sources.aer.zz import CoupledWait
from escd_lab.sources.chances import Chances
from escd_shared.arrays import Bytes, Floats, Integers
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Pair, Probes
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

    settings: Bytes | None
    """None if they are drawn at random."""

    layout: Layout = Layout()

    @classmethod
    def of(cls, probes: Probes, noise: Noise, physics: Physics, shots_per_setting: int) -> Self:
        shape, qubits = Shape(probes.bits, "local", shots_per_setting), len(probes.qubits)
        chances, coupled, reading = Chances(probes.bits), {}, noise.reading()
        for number, (layers, gates) in enumerate(_in_layers(probes)):
            start = number * qubits
            states, waited, seconds = _prepared(layers, physics)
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
        fingerprint = hashlib.sha256(facts.encode()).hexdigest()
        return cls(shape, method, fingerprint, chances, coupled, probes.settings)

    def __str__(self) -> str:
        return "probes, drawn from their closed form"

    def measure(self, rng: np.random.Generator, rounds: int) -> Records:
        shots, step = self.shape.shots_per_setting, self.method.block_rounds
        fixed = self.settings
        if fixed is None:
            settings = local.draw(rng, rounds, self.shape.qubits)
        else:
            settings = np.tile(fixed, (rounds, 1))
        outcomes = np.empty((rounds * shots, self.shape.qubits), np.uint8)
        for first in range(0, rounds, step):
            bases = settings[first : first + step].repeat(shots, axis=0)
            bits = self.chances.draw(rng, bases, alike=fixed is not None)
            for start, wait in self.coupled.items():
                bits[:, start + wait.qubits] = wait.draw(rng, bases[:, start + wait.qubits])
            outcomes[first * shots : (first + step) * shots] = bits
        return Records(self.shape, settings, outcomes, fixed is not None, layout=self.layout)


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


class _Layer(NamedTuple):
    name: str
    counts: Integers
    """How often each qubit gets the gate."""
    seconds: float


@lru_cache(4)
def _in_layers(probes: Probes) -> list[tuple[list[_Layer], dict[Pair, int]]]:
    """For each circuit: what single qubits undergo in turn, and then each pair's gates."""
    found = []
    for probe in probes.circuits:
        single = (step for step in probe.steps if step.name not in ("barrier", "cz"))
        layers = [
            _Layer(name, np.bincount([s.qubits[0] for s in own], minlength=probe.qubits), seconds)
            for (name, seconds), own in groupby(single, lambda step: (step.name, step.seconds))
        ]
        gates = Counter((s.qubits[0], s.qubits[1]) for s in probe.steps if s.name == "cz")
        found.append((layers, dict(gates)))
    return found


def _prepared(layers: list[_Layer], physics: Physics) -> tuple[Floats, Floats, float]:
    """Each qubit's <I>, <X>, <Y> and <Z> before and after any final delay, and that delay.

    ZZ can act only in that one, since no two neighbours have left |0> in an earlier one.
    """
    states = before = np.tile([1.0, 0, 0, 1], (len(physics.t1), 1))
    scale, seconds = 1 + np.array(physics.over_rotation), 0.0
    for name, counts, seconds in layers:
        if name == "delay":
            before, states = states, _waited(states, physics, seconds)
            continue
        one, x, y, z = states.T
        turn = np.exp(1j * counts * scale * (np.pi if name == "x" else np.pi / 2))
        if name == "h":  # It comes first, and on |0> it is a quarter turn about Y.
            x, z = turn.imag, turn.real
        else:
            y, z = ((y + 1j * z) * turn).real, ((y + 1j * z) * turn).imag
        states = before = np.stack([one, x, y, z], axis=1)
    return before, states, seconds


def _waited(states: Floats, physics: Physics, seconds: float) -> Floats:
    """The same expectations after a delay, but for ZZ."""
    one, x, y, z = states.T
    t1, t_phi, detuning = np.array([physics.t1, physics.t_phi, physics.detuning])
    coherence = (x + 1j * y) * np.exp(-seconds * (0.5 / t1 + 1 / t_phi + 2j * np.pi * detuning))
    return np.stack([one, coherence.real, coherence.imag, 1 - (1 - z) * np.exp(-seconds / t1)], 1)
