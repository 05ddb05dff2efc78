"""Reading Qiskit's QPY files."""

import warnings
from contextlib import suppress
from pathlib import Path

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import Clbit

from escd_lab.sources.circuits.gate_calls import require_few
from escd_shared.errors import InputError


def is_qpy(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(6) == b"QISKIT"
    return False


def read_qpy(path: Path) -> QuantumCircuit:
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            circuits = qpy.load(file)
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Qiskit's Rust reader is no Exception
            raise InputError(
                f"Qiskit cannot read the QPY file {path}: {' '.join(str(error).split())[:200]}; "
                "save it again, with an older `version` of QPY or as OpenQASM"
            ) from None
    if len(circuits) != 1:
        raise InputError(f"{path} holds {len(circuits)} circuits; save one by itself")
    (circuit,) = circuits
    require_few(len(circuit))
    if circuit.layout is not None and "measure" not in circuit.count_ops():
        # Without measurements, only its layout says where the transpiler left each qubit.
        final = circuit.layout.final_index_layout()
        circuit.add_bits(bits := [Clbit() for _ in final])
        circuit.measure(final, bits)
    return circuit
