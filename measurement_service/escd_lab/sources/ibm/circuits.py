"""A stream's circuits in the gates and couplings of one backend."""

from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray
from qiskit import QuantumCircuit, generate_preset_pass_manager
from qiskit.exceptions import QiskitError
from qiskit.transpiler import Target

from escd_lab.sources import rotations, seeding
from escd_lab.sources.ibm.config import Setup
from escd_shared.ensembles import ENSEMBLES
from escd_shared.errors import InputError
from escd_shared.layout import checked_couplings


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
        # Transpiled with its measurements, so that a free choice of qubits heeds readout error.
        (self._fixed,) = self._transpiled([template], setup.physical_qubits)
        self.layout: list[int] = self._fixed.layout.initial_index_layout(filter_ancillas=True)
        if setup.shape.ensemble == "joint":
            (self._fixed,) = self._transpiled([preparation], self.layout)
        elif list(self._fixed.parameters) != list(template.parameters):
            raise InputError("the transpiler changed the parameters of the measurement circuit")

    def measured_layout(self) -> dict[str, Any]:
        """Where routing leaves the stream's qubits, and the backend's couplings among those."""
        physical = self._fixed.layout.final_index_layout()[: self._setup.shape.qubits]
        index = {number: qubit for qubit, number in enumerate(physical)}
        edges = self._target.build_coupling_map() or ()
        pairs = [(index[a], index[b]) for a, b in edges if a in index and b in index]
        return {"physical_qubits": physical, "couplings": checked_couplings(pairs, len(physical))}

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
        self, circuits: list[QuantumCircuit], layout: Sequence[int] | None
    ) -> list[QuantumCircuit]:
        return transpiled(circuits, self._target, self._setup.backend, initial_layout=layout)


def transpiled(
    circuits: list[QuantumCircuit], target: Target, backend: str, **options: Any
) -> list[QuantumCircuit]:
    try:
        passes = generate_preset_pass_manager(
            optimization_level=1,
            target=target,
            seed_transpiler=0,
            qubits_initially_zero=False,
            **options,
        )
        done: list[QuantumCircuit] = passes.run(circuits, num_processes=1)
    except QiskitError as error:
        raise InputError(f"the circuit does not fit {backend}: {error.message[:300]}") from None
    for circuit in done:
        require_supported(circuit, target, backend)
    return done


def require_supported(circuit: QuantumCircuit, target: Target, backend: str) -> None:
    """A fake backend would run anything, and a real one would refuse only after the queue."""
    for step in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in step.qubits)
        if step.name != "barrier" and not target.instruction_supported(step.name, qubits):
            raise InputError(f"{backend} has no {step.name} on the qubits {list(qubits)}")
