"""A stream's circuits in the gates and couplings of one backend."""

import math
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.circuit import Delay
from qiskit.exceptions import QiskitError
from qiskit.transpiler import StagedPassManager, Target
from qiskit.utils import apply_prefix

from escd_lab.sources import rotations, seeding
from escd_lab.sources.ibm.chip import device_steps
from escd_lab.sources.ibm.config import Setup
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.layout import Layout


class Circuits:
    """The preparation is transpiled once, so it cannot vary with the setting."""

    def __init__(self, setup: Setup, target: Target) -> None:
        self._setup, self._target = setup, target
        if max(setup.physical_qubits or range(setup.preparation.num_qubits)) >= target.num_qubits:
            raise InputError(
                f"{setup.backend} has only the qubits 0 to {target.num_qubits - 1}; "
                "change the circuit or physical_qubits"
            )
        preparation = setup.preparation.copy()
        preparation.barrier()  # else the transpiler could merge the state with its rotation
        template = rotations.local_template(preparation)
        self.layout = setup.physical_qubits or _best_qubits(template, target, setup.backend)
        is_local = setup.shape.ensemble == "local"
        (self._fixed,) = self._transpiled([template if is_local else preparation], self.layout)
        if is_local and list(self._fixed.parameters) != list(template.parameters):
            raise InputError("the transpiler changed the parameters of the measurement circuit")

    def measured_layout(self) -> dict[str, Any]:
        """Where routing leaves the stream's qubits, and the backend's couplings among those."""
        physical = self._fixed.layout.final_index_layout()[: self._setup.shape.qubits]
        index = {number: qubit for qubit, number in enumerate(physical)}
        edges = self._target.build_coupling_map() or ()
        pairs = [(index[a], index[b]) for a, b in edges if a in index and b in index]
        layout = Layout.checked(len(physical), physical_qubits=physical, couplings=pairs)
        return {"layout": layout, "start_qubits": self.layout}

    def pubs(self, settings: NDArray[Any], flips: bytes | None = None) -> list[tuple[Any, ...]]:
        """What the sampler runs: its results, end to end, are in the order of `settings`."""
        if self._setup.shape.ensemble == "local":
            return [(self._fixed, rotations.angles_of(settings, flips))]
        endings = rotations.joint_circuits(self._setup.preparation.copy_empty_like(), settings)
        # Routing has moved the qubits; the ending starts from where the preparation leaves them.
        routed = self._transpiled(endings, self._fixed.layout.final_index_layout())
        return [(ending.compose(self._fixed, front=True),) for ending in routed]

    def samples(self) -> list[QuantumCircuit]:
        """Typical circuits. Sizing a job by its own settings would favour the short ones."""
        shape = self._setup.shape
        settings = ENSEMBLES[shape.ensemble].draw(seeding.generator(0, "samples"), 4, shape.qubits)
        return [pub[0] for pub in self.pubs(settings)]

    def _transpiled(
        self, circuits: list[QuantumCircuit], layout: Sequence[int]
    ) -> list[QuantumCircuit]:
        passes = pass_manager(self._target, initial_layout=layout)
        # Scheduling would fill the whole device with delays, and cannot align a joined ending.
        passes.scheduling = None
        done = transpiled(circuits, passes, self._target, self._setup.backend)
        for circuit in done:
            _align_delays(circuit, self._target)
        return done


def pass_manager(target: Target, level: int = 1, **options: Any) -> StagedPassManager:
    return generate_preset_pass_manager(
        level, target=target, seed_transpiler=0, qubits_initially_zero=False, **options
    )


def transpiled(
    circuits: list[QuantumCircuit], passes: StagedPassManager, target: Target, backend: str
) -> list[QuantumCircuit]:
    try:
        done: list[QuantumCircuit] = passes.run(circuits, num_processes=1)
    except QiskitError as error:
        raise InputError(f"the circuit does not fit {backend}: {error.message[:300]}") from None
    for circuit in done:
        require_supported(circuit, target, backend)
    return done


def _best_qubits(measured: QuantumCircuit, target: Target, backend: str) -> list[int]:
    """Level 1 keeps the qubits 0, 1, ... if they fit. Level 2 weighs gate and readout errors."""
    passes, choosy = pass_manager(target), pass_manager(target, 2)
    passes.layout, passes.routing, passes.scheduling = choosy.layout, choosy.routing, None
    (placed,) = transpiled([measured], passes, target, backend)
    return list(placed.layout.initial_index_layout(filter_ancillas=True))


def _align_delays(circuit: QuantumCircuit, target: Target) -> None:
    if "delay" not in circuit.count_ops() or not target.dt:
        return
    grid = math.lcm(target.pulse_alignment, target.acquire_alignment)
    for at, step in enumerate(circuit.data):
        if step.name == "delay" and isinstance(length := step.params[0], int | float):
            unit = step.operation.unit
            samples = length if unit == "dt" else apply_prefix(length, unit) / target.dt
            circuit.data[at] = step.replace(operation=Delay(round(samples / grid) * grid))


def require_supported(circuit: QuantumCircuit, target: Target, backend: str) -> None:
    """A fake backend would run anything, and a real one would refuse only after the queue."""
    for name, qubits in device_steps(circuit):
        if not target.instruction_supported(name, qubits):
            raise InputError(f"{backend} has no {name} on the qubits {list(qubits)}")
