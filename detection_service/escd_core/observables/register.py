"""Which of the stream's qubits an observable's positions stand for."""

from collections.abc import Sequence
from dataclasses import dataclass

from escd_core.observables.spec import ObservableSpec
from escd_shared.errors import InputError


@dataclass(frozen=True)
class Register:
    qubits: Sequence[int]
    """Position i of an indexed form, such as `X0 Z3`, is `qubits[i]`."""

    big_endian: bool
    chosen: bool

    @classmethod
    def of(cls, spec: ObservableSpec, stream_qubits: int) -> "Register":
        big_endian = spec.qubit_order == "big"
        if spec.qubits is None:
            return cls(range(stream_qubits), big_endian, chosen=False)
        if not spec.qubits or len(set(spec.qubits)) != len(spec.qubits):
            raise InputError("list one or more qubits, each once", "qubits")
        if max(spec.qubits) >= stream_qubits:
            raise InputError(
                f"qubit {max(spec.qubits)} is out of range; use 0 to {stream_qubits - 1}", "qubits"
            )
        return cls(spec.qubits, big_endian, chosen=True)

    @property
    def rightmost_first(self) -> Sequence[int]:
        """The qubits of a dense label from right to left, or of an index from its lowest bit."""
        return self.qubits[::-1] if self.big_endian else self.qubits

    def __len__(self) -> int:
        return len(self.qubits)

    def __str__(self) -> str:
        if self.chosen:
            return f"`qubits` lists {len(self)}"
        return f"the stream has {len(self)} qubits"
