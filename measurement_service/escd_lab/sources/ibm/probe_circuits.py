"""A chip's probes in the gates of one backend, on exactly their qubits."""

import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from escd_lab.sources import rotations
from escd_lab.sources.ibm.chip import is_operational, native_gate
from escd_lab.sources.ibm.circuits import Circuits, pass_manager, transpiled
from escd_lab.sources.ibm.config import Setup
from escd_shared.errors import InputError
from escd_shared.probe import Probe
from escd_shared.probes import Probes

_DELAY_TOLERANCE, _DELAY_SLACK = 0.01, 4e-9
"""A share of it; and in seconds, for the shortest, which only count turns."""


class ProbeCircuits:
    """Stands in for `Circuits`. A job has one PUB for each probe."""

    def __init__(self, setup: Setup, probes: Probes, target: Target) -> None:
        self._backend, self._probes, self._target = setup.backend, probes, target
        whole = len(probes.qubits) + len(probes.failed_qubits) == target.num_qubits
        if setup.physical_qubits is None and not whole:
            raise InputError(
                f"this stream probes only a part of {setup.backend}, which cannot change; "
                "put physical_qubits back, or give the stream a new name"
            )
        for qubit in probes.qubits:
            if not is_operational(target, qubit):
                raise self._lost(f"qubit {qubit}")
        templates = [rotations.local_template(self._native(each)) for each in probes.circuits]
        passes = pass_manager(
            target, initial_layout=probes.qubits, routing_method="none", scheduling_method="alap"
        )
        self._fixed = transpiled(templates, passes, target, setup.backend)
        for probe, template, done in zip(probes.circuits, templates, self._fixed, strict=True):
            self._require_unchanged(probe, template, done)

    def measured_layout(self) -> dict[str, Any]:
        """The probes have said it all."""
        return {}

    def pubs(self, settings: NDArray[Any], flips: bytes | None = None) -> list[tuple[Any, ...]]:
        """What the sampler runs: its results, side by side, are in the order of `settings`."""
        angles = rotations.angles_of(settings, flips)
        return list(zip(self._fixed, np.hsplit(angles, len(self._fixed)), strict=True))

    def samples(self) -> list[QuantumCircuit]:
        return self._fixed

    def _native(self, probe: Probe) -> QuantumCircuit:
        """Each native gate undoes itself, so an odd run needs making into `cz` only at its ends."""
        circuit = QuantumCircuit(probe.qubits, probe.qubits)
        gates = {s.qubits: self._gate(*s.qubits) for s in set(probe.steps) if s.name == "cz"}
        turned = sorted(gate for gate in gates.values() if gate[0] != "cz")
        waiting = {frozenset(gate[1:]): gate for gate in turned}
        for name, on, seconds in probe.steps:
            if name == "cz":
                getattr(circuit, gates[on][0])(*gates[on][1:])
            elif name == "delay":
                circuit.delay(self._ticks(seconds), on[0], unit="dt")
            elif name == "barrier":
                for pair in {frozenset(on)} & waiting.keys() if on else list(waiting):
                    _lead_in(circuit, *waiting.pop(pair))
                circuit.barrier(*on)
            else:
                getattr(circuit, name)(*on)
        for _, _, second in turned:
            circuit.h(second)
        circuit.barrier()  # else the transpiler could merge the state with its rotation
        return circuit

    def _gate(self, a: int, b: int) -> tuple[str, int, int]:
        pair = self._probes.qubits[a], self._probes.qubits[b]
        if (found := native_gate(self._target, pair)) is None:
            raise self._lost(f"coupler {pair[0]}-{pair[1]}")
        return (found[0], a, b) if found[1] == pair else (found[0], b, a)

    def _ticks(self, seconds: float) -> int:
        target = self._target
        grid = math.lcm(target.granularity, target.pulse_alignment, target.acquire_alignment)
        ticks: int = max(round(seconds / target.dt / grid), -(-target.min_length // grid)) * grid
        if abs(ticks * target.dt - seconds) > max(_DELAY_TOLERANCE * seconds, _DELAY_SLACK):
            raise InputError(
                f"the nearest that {self._backend} has to a delay of {seconds * 1e9:g} ns is "
                f"{ticks * target.dt * 1e9:g} ns; use that, or a longer one",
                "probes",
            )
        return ticks

    def _require_unchanged(
        self, probe: Probe, template: QuantumCircuit, done: QuantumCircuit
    ) -> None:
        device = list(self._probes.qubits)
        wanted = Counter(
            ("pair" if name == "cz" else name, frozenset(device[q] for q in on))
            for name, on, _ in probe.steps
            if name in ("cz", "sx", "x")
        )
        found = Counter(
            ("pair" if len(on) == 2 else name, frozenset(on))
            for name, on, _ in split_at_rotations(done)[0]
        )
        placed = (
            done.layout.initial_index_layout(True) == done.layout.final_index_layout() == device
        )
        counted = all(found[key] == count for key, count in wanted.items())
        routed = any(key[0] == "pair" and key not in wanted for key in found)
        if not placed or not counted or routed or [*done.parameters] != [*template.parameters]:
            raise InputError(f"the transpiler moved or merged gates of the probe {probe.name}")

    def _lost(self, part: str) -> InputError:
        return InputError(
            f"{part} of {self._backend} is not operational now, and a stream's probes cannot "
            "change; restart when it is back, or give the stream a new name to go on without it"
        )


def circuits_for(setup: Setup, target: Target) -> Circuits | ProbeCircuits:
    return ProbeCircuits(setup, setup.probes, target) if setup.probes else Circuits(setup, target)


DeviceStep = tuple[str, tuple[int, ...], tuple[Any, ...]]
"""An instruction's name, its qubits on the device, and its parameters."""


def split_at_rotations(circuit: QuantumCircuit) -> tuple[list[DeviceStep], list[DeviceStep]]:
    """The steps before the last barrier, and those after it."""
    number = {qubit: at for at, qubit in enumerate(circuit.qubits)}
    before: list[DeviceStep] = []
    after: list[DeviceStep] = []
    for step in circuit.data:
        if step.name == "barrier":
            before, after = before + after, []
        else:
            after.append((step.name, tuple(number[q] for q in step.qubits), tuple(step.params)))
    return before, after


def _lead_in(circuit: QuantumCircuit, gate: str, first: int, second: int) -> None:
    """With this before it and `h` on the second qubit after it, `cx` or `ecr` is `cz`."""
    circuit.h(second)
    if gate == "ecr":
        circuit.s(first)
        circuit.x(first)
        circuit.sx(second)
