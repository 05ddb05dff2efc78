"""The circuit that prepares a stream's state, from OpenQASM 2 or 3."""

import io
import re
import warnings
from contextlib import redirect_stderr
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3

from escd_lab.sources.config import CircuitConfig
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.text import read_text

_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_VERSION_2 = re.compile(r'\s*OPENQASM\s+2|(?!\s*OPENQASM).*"qelib1\.inc"', re.DOTALL)
_HUGE_REGISTER = re.compile(r"(?:\b[qc]reg\s+\w+|\b(?:qu)?bit)\s*\[\s*\d{6}")


def preparation(config: CircuitConfig, folder: Path) -> QuantumCircuit:
    """The configured circuit on one register, without classical bits or final measurements."""
    if (config.circuit is None) == (config.qasm is None):
        raise InputError("give either circuit (an OpenQASM file) or qasm (its text)", "circuit")
    try:
        if config.qasm is not None:
            return _unmeasured(_parsed(config.qasm, folder))
        if "\0" in str(config.circuit) or "\n" in str(config.circuit):
            raise InputError("this is no file name; the text of a circuit goes under qasm")
        path = folder / str(config.circuit)
        return _unmeasured(_parsed(read_text(path), path.parent))
    except InputError as error:
        raise error.within("circuit" if config.qasm is None else "qasm") from None


def _parsed(text: str, folder: Path) -> QuantumCircuit:
    code = _COMMENT.sub("", text)
    if _HUGE_REGISTER.search(code):
        raise InputError(f"a register is too large; a stream has at most {local.MAX_QUBITS} qubits")
    version = 2 if _VERSION_2.match(code) else 3
    # The OpenQASM 3 parser prints some findings instead of putting them in its exception.
    with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        try:
            if version == 3:
                return qasm3.loads(text)
            return qasm2.loads(
                text, include_path=[folder], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            )
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Qiskit's Rust parser is no Exception
            cause = printed.getvalue() or getattr(error, "message", str(error)) or _where(error)
    raise InputError(f"this is not valid OpenQASM {version}: {' '.join(cause.split())[:300]}")


def _where(error: BaseException) -> str:
    """Where the OpenQASM 3 parser gave up, which it leaves in the cause of a blank error."""
    inner = getattr(error.__cause__, "args", None) or [None]
    token = getattr(inner[0], "offendingToken", None)
    return "a syntax error" if token is None else f"line {token.line}: unexpected {token.text!r}"


def _unmeasured(circuit: QuantumCircuit) -> QuantumCircuit:
    if circuit.parameters:
        raise InputError(f"give the circuit's input {circuit.parameters[0].name} a value")
    if not 1 <= circuit.num_qubits <= local.MAX_QUBITS:
        raise InputError(
            f"the circuit has {circuit.num_qubits} qubits; a stream has 1 to {local.MAX_QUBITS}"
        )
    plain = QuantumCircuit(circuit.num_qubits)
    measured: set[int] = set()
    for step in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
        if step.name == "measure":
            measured.update(qubits)
        elif step.clbits or step.is_control_flow():
            raise InputError(f"a preparation cannot use classical control ({step.name}); unroll it")
        elif measured.isdisjoint(qubits):
            plain.append(step.operation, qubits)
        elif step.name != "barrier":
            raise InputError(
                f"{step.name} follows a measurement of its qubit; the lab does the measuring, "
                "so remove measurements from the middle of the circuit"
            )
    return plain
