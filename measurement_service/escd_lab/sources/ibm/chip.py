"""A backend's map, and which of its parts work by its calibration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, Self

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from escd_lab.sources.config import ProbesConfig
from escd_shared.errors import InputError
from escd_shared.probes import Pair, Probes
from escd_shared.text import listed

_QUBIT_STEPS = ("sx", "x", "measure")
_PAIR_GATES = ("cz", "ecr", "cx")
_PARTS_NAMED = 8


@dataclass(frozen=True)
class Chip:
    qubits: int
    couplings: list[Pair]
    failed_qubits: list[int]
    failed_couplings: list[Pair]
    times: dict[str, list[float | None]]
    """Each qubit's `t1` and `t2`, where the calibration has them."""

    @classmethod
    def of(cls, backend: Any) -> Self:
        """Parts that are not operational are missing from the target, but not from the map."""
        target, configured = backend.target, backend.configuration()
        if missing := [name for name in _QUBIT_STEPS if name not in target.operation_names]:
            raise InputError(
                f"they need {' and '.join(missing)}, which {backend.name} lacks", "probes"
            )
        pairs = sorted({(min(pair), max(pair)) for pair in configured.coupling_map or ()})
        count = configured.num_qubits
        return cls(
            count,
            pairs,
            [q for q in range(count) if not all(_works(target, s, (q,)) for s in _QUBIT_STEPS)],
            [pair for pair in pairs if not any(_works(target, *way) for way in _ways(pair))],
            {
                time: [getattr(each, time, None) for each in target.qubit_properties or ()]
                for time in ("t1", "t2")
            },
        )

    def probes(self, config: ProbesConfig, chosen: Sequence[int] | None, name: str) -> Probes:
        own = set(qubits := chosen or range(self.qubits))
        if max(own) >= self.qubits:
            raise InputError(
                f"{name} has only the qubits 0 to {self.qubits - 1}", "physical_qubits"
            )
        typical = {
            time: median(known)
            for time, values in self.times.items()
            if (known := [each for qubit, each in enumerate(values) if each and qubit in own])
        }
        return config.on(
            qubits,
            [pair for pair in self.couplings if own.issuperset(pair)],
            failed_qubits=self.failed_qubits,
            failed_couplings=self.failed_couplings,
            **typical,
        )


def native_gate(target: Target, pair: Pair) -> tuple[str, Pair] | None:
    """The backend's gate on a coupler, and its qubits in order. One that works comes first."""
    offered = [way for way in _ways(pair) if target.instruction_supported(*way)]
    return max(offered, key=lambda way: _works(target, *way), default=None)


def is_operational(target: Target, qubit: int) -> bool:
    return all(target.instruction_supported(name, (qubit,)) for name in _QUBIT_STEPS)


def device_steps(circuit: QuantumCircuit) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the device's qubits of each step of a transpiled circuit, but for barriers."""
    for step in circuit.data:
        if step.name != "barrier":
            yield step.name, tuple(circuit.find_bit(qubit).index for qubit in step.qubits)


def failed_parts_warning(circuits: Sequence[QuantumCircuit], target: Target, backend: str) -> str:
    """Empty if all that these transpiled circuits use works."""
    steps = {step for circuit in circuits for step in device_steps(circuit)}
    failed = sorted({tuple(sorted(on)) for name, on in steps if not _works(target, name, on)})
    parts = [("coupler " if on[1:] else "qubit ") + "-".join(map(str, on)) for on in failed]
    named = listed(parts, _PARTS_NAMED)
    return named and (
        f"the circuit uses {named}, which the calibration of {backend} marks as failed; "
        "choose other physical_qubits"
    )


def _ways(pair: Pair) -> list[tuple[str, Pair]]:
    return [(name, on) for name in _PAIR_GATES for on in (pair, pair[::-1])]


def _works(target: Target, name: str, on: tuple[int, ...]) -> bool:
    """IBM gives a part that failed its benchmark the error 1."""
    if not target.instruction_supported(name, on):
        return False
    return (getattr(target[name].get(on), "error", None) or 0) < 1
