"""Which gates an OpenQASM text calls, and how many that makes once definitions are expanded.

This comes before parsing, since a parser may expand them: thirty short lines can be 2^30 gates.
"""

import re
from collections.abc import Iterator

from escd_shared.errors import InputError

MAX_GATES = 200_000

_DEFINITION = re.compile(r"\b(?:gate|opaque)\s+(\w+)[^{};]*(?:\{([^{}]*)\}|;)")
_REGISTER = re.compile(r"\bqreg\s+(\w+)\s*\[\s*(\d+)|\bqubit\s*\[\s*(\d+)\s*\]\s*(\w+)")
_CALL = re.compile(r"\s*(\w+)([^=]*)")
_WHOLE_REGISTER = re.compile(r"\b\w+\b(?!\s*\[\s*\d+\s*\])")


def undefined_gates(code: str) -> set[str]:
    """The names that `code`, which has no comments, calls and does not define.

    It raises if the program, or its definitions together, would be too large.
    """
    sizes: dict[str, int] = {}
    called: set[str] = set()
    defined = 0
    for name, body in _DEFINITION.findall(code):
        inner = [gate for gate, _ in _calls(body)]
        called.update(inner)
        sizes[name] = 1 + sum(sizes.get(gate, 1) for gate in inner)
        require_few(defined := defined + sizes[name])
    registers = {old or new: int(n or m) for old, n, m, new in _REGISTER.findall(code)}
    total = 0
    for gate, operands in _calls(_DEFINITION.sub("", code)):
        called.add(gate)
        widths = [registers.get(word, 1) for word in _WHOLE_REGISTER.findall(operands)]
        total += sizes.get(gate, 1) * (1 if gate == "barrier" else max(widths, default=1))
    require_few(total)
    return called - sizes.keys()


def require_few(gates: int) -> None:
    if gates > MAX_GATES:
        raise InputError(
            f"with its gate definitions expanded, the circuit has over {MAX_GATES:,} gates; "
            "use a shorter preparation"
        )


def _calls(statements: str) -> Iterator[tuple[str, str]]:
    for statement in re.split("[;{}]", statements):
        if call := _CALL.fullmatch(statement.rpartition("@")[2]):
            yield call[1], call[2]
