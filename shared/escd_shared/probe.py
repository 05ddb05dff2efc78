"""One circuit of a chip's probes, and its text in OpenQASM."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple


class Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    """Places in the register. A barrier with none spans it."""

    seconds: float = 0


BARRIER = Step("barrier", ())
_TO_Z = {"X": "h", "Y": "sx"}


@dataclass(frozen=True)
class Probe:
    """A circuit on one register, in which place i is the chip's qubit `Probes.qubits[i]`."""

    name: str
    qubits: int
    steps: tuple[Step, ...] = field(repr=False)
    bases: str | None = field(repr=False)
    """Letter i is for place i. None if they must be drawn at random, as in the first edition."""

    @property
    def qasm(self) -> str:
        """The preparation as flat OpenQASM 3, with no measurement."""
        head = ["OPENQASM 3;", 'include "stdgates.inc";', f"qubit[{self.qubits}] q;"]
        return "\n".join([*head, *map(_statement, self.steps), ""])

    @property
    def program(self) -> str | None:
        """With its measurement in `bases`, of place i into bit i."""
        if self.bases is None:
            return None
        turns = [Step(_TO_Z[basis], (at,)) for at, basis in enumerate(self.bases) if basis != "Z"]
        measured = (f"c[{place}] = measure q[{place}];" for place in range(self.qubits))
        ending = map(_statement, [BARRIER, *turns, BARRIER])
        return self.qasm + "\n".join([f"bit[{self.qubits}] c;", *ending, *measured, ""])


def on(name: str, qubits: Iterable[int], seconds: float = 0) -> list[Step]:
    return [Step(name, (qubit,), seconds) for qubit in qubits]


def _statement(step: Step) -> str:
    operands = ", ".join(f"q[{qubit}]" for qubit in step.qubits) or "q"
    if step.name != "delay":
        return f"{step.name} {operands};"
    length = round(step.seconds * 1e9)
    return f"delay[{f'{length}ns' if length % 1000 else f'{length // 1000}us'}] {operands};"
