"""Parsing OpenQASM 2 and 3."""

import io
import re
import warnings
from contextlib import redirect_stderr
from pathlib import Path

from qiskit import QuantumCircuit, qasm2, qasm3

from escd_lab.sources.circuits import dialects
from escd_lab.sources.circuits.gate_calls import undefined_gates
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.text import read_text

_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_VERSION_2 = re.compile(r'\s*OPENQASM\s+2|(?!\s*OPENQASM).*"qelib1\.inc"', re.DOTALL)
_HUGE_REGISTER = re.compile(r"(?:(?:\b[qc]reg\s+\w+|\b(?:qu)?bit)\s*\[\s*|\$)\d{6}")
_INCLUDE = re.compile(r'\binclude\s*"(?!qelib1\.inc")([^"\0]*)"\s*;')
_MAX_INCLUDES = 100
_UNSUPPORTED = re.compile(
    r"not (currently )?supported|unsupported|cannot be resolved|only|const|index must"
)
_DEFINITION_WITH_ANGLES = re.compile(r"(\bgate\s+\w+\s*)(\(([^()]*,[^()]*)\)[^{};]*\{[^{}]*\})")

WRITE_OUT = "write it out as plain gates, with numbers for its constants and no loops or conditions"


def parsed_qasm(text: str, folder: Path) -> QuantumCircuit:
    """`folder` has the files that OpenQASM 2 includes."""
    code = dialects.without_vendor_syntax(_without_comments(text))
    if not code.strip():
        raise InputError("the circuit is empty; give an OpenQASM program")
    version = 2 if _VERSION_2.match(code) else 3
    whole = _with_includes(code, folder) if version == 2 else code
    if _HUGE_REGISTER.search(whole):
        raise InputError(f"a register is too large; a stream has at most {local.MAX_QUBITS} qubits")
    code = dialects.with_definitions(code, undefined_gates(whole), version)
    # The OpenQASM 3 parser prints some findings instead of putting them in its exception.
    with redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        try:
            if version == 3:
                return qasm3.loads(_DEFINITION_WITH_ANGLES.sub(_with_sorted_angles, code))
            return qasm2.loads(
                code, include_path=[folder], custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS
            )
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException as error:  # a panic in Qiskit's Rust parser is no Exception
            cause = printed.getvalue() or getattr(error, "message", str(error)) or _where(error)
    cause = " ".join(cause.split())[:300]
    if version == 3 and _UNSUPPORTED.search(cause):
        raise InputError(f"this part of OpenQASM 3 is not supported ({cause}); {WRITE_OUT}")
    raise InputError(f"this is not valid OpenQASM {version}: {cause}")


def _without_comments(text: str) -> str:
    return _COMMENT.sub(lambda found: found[1] or " " + "\n" * found[0].count("\n"), text)


def _with_sorted_angles(definition: re.Match[str]) -> str:
    """Qiskit's importer binds a gate's arguments to its angles in their alphabetical order."""
    names = re.findall(r"\w+", definition[3])
    ordered = {name: f"_{place:04}_{name}" for place, name in enumerate(names)}
    return definition[1] + re.sub(r"\w+", lambda word: ordered.get(word[0], word[0]), definition[2])


def _with_includes(code: str, folder: Path) -> str:
    for _ in range(_MAX_INCLUDES):
        if (found := _INCLUDE.search(code)) is None:
            return code
        included = _without_comments(read_text(folder / found[1]))
        code = code[: found.start()] + included + code[found.end() :]
    raise InputError(f"there are over {_MAX_INCLUDES} includes; does a file include itself?")


def _where(error: BaseException) -> str:
    """Where the OpenQASM 3 parser gave up, which it leaves in the cause of a blank error."""
    inner = getattr(error.__cause__, "args", None) or [None]
    token = getattr(inner[0], "offendingToken", None)
    return "a syntax error" if token is None else f"line {token.line}: unexpected {token.text!r}"
