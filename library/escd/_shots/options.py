"""What users say of their shots, and what they are to be told of them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Literal

from escd._shots import order_taken
from escd._shots.code_circuit import CodeCircuit
from escd._shots.probe_files import probes_of
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.probes import Probes
from escd_shared.records import Shape

Arrangement = Literal["in-order", "interleaved", "side-by-side"] | int
"""A number says that so many circuits take turns, and lays them side by side."""


@dataclass
class Options:
    bases: str | None = None
    circuits: Arrangement | None = None
    shots_per_setting: int | None = None
    qubit_order: str | None = None
    bits: int | None = None
    physical_qubits: Sequence[int] | None = None
    probes: Probes | None = None
    code: CodeCircuit | None = None

    in_given_order: bool = False
    """Files of which only some have dates are taken as they are listed, and not refused."""

    order_is_used: bool = False
    width_is_guessed: bool = False
    """Nothing but the file's size showed which of a code's widths its shots have."""

    warnings: dict[str, None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    """What was assumed, where the file does not say. Only a command prints these."""

    def __post_init__(self) -> None:
        if self.qubit_order not in (None, "little", "big"):
            raise InputError(f"use little or big, not {excerpt(self.qubit_order)}", "qubit_order")
        if not isinstance(self.bases, str | None):
            raise InputError(
                "give one letter or one string; for more, use Records.from_shots", "bases"
            )
        if self.bases is not None:
            self.bases = self.bases.replace(" ", "")[:: -1 if self.qubit_order == "big" else 1]
            self.order_is_used = True
        if self.code is not None:
            for name in ("probes", "physical_qubits"):
                if getattr(self, name) is not None:
                    raise InputError(
                        "the code's circuit says what the bits are; leave it out", name
                    )
            if self.circuits not in (None, "in-order", "interleaved"):
                raise InputError("a code is one circuit; use in-order or interleaved", "circuits")
            self.code = CodeCircuit(self.code)
            if self.bits not in (None, *self.code.widths):
                raise self.code.misfit(f"--bits is {excerpt(self.bits)}")
        if self.probes is not None:
            for name in ("bases", "circuits", "physical_qubits"):
                if getattr(self, name) is not None:
                    raise InputError("the probes say this; leave it out", name)
            # Their programs end with their own rotations, so to a reader all is measured in Z.
            self.probes, self.bases = probes_of(self.probes), "Z"
        if self.bits is not None:
            if not isinstance(self.bits, Integral) or not 0 < self.bits <= MAX_QUBITS:
                raise InputError(f"use 1 to {MAX_QUBITS}, not {excerpt(self.bits)}", "bits")
            self.bits = int(self.bits)
        if self.shots_per_setting is not None:
            shape = Shape(1, "local", self.shots_per_setting)
            self.shots_per_setting = int(shape.shots_per_setting)
        if isinstance(self.circuits, Integral) and 1 < self.circuits <= MAX_QUBITS:
            self.circuits = int(self.circuits)
        elif self.circuits not in (None, "in-order", "interleaved", "side-by-side"):
            raise InputError(
                "use in-order, interleaved or side-by-side, or the number of circuits that take "
                f"turns, not {excerpt(self.circuits)}",
                "circuits",
            )

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def note(self, text: str) -> None:
        self.notes[text] = None

    def string_step(self) -> int:
        """The step that puts qubit 0 first, in strings that do not show their order."""
        self.order_is_used = True
        self.note(order_taken(self.qubit_order == "big"))
        return 1 if self.qubit_order == "big" else -1

    def hexadecimal_width(self, outcomes: Sequence[str]) -> int:
        """For outcomes such as `0x5`, which have lost their leading zeros."""
        letters = len(self.probes.qubits if self.probes else self.bases or "")
        if self.bits or letters > 1:
            return self.bits or letters
        least = Shape(max(max(int(each, 16) for each in outcomes).bit_length(), 1)).qubits
        self.warn(
            f"hexadecimal outcomes do not say how many bits a shot has, so {least} were taken, "
            "which is what the largest needs; if there are more, pass --bits (bits=)"
        )
        return least

    def require_lowest_first(self) -> None:
        if self.qubit_order == "big":
            raise InputError(
                "in a hexadecimal outcome, qubit 0 is the lowest bit; leave out --qubit-order big"
            )
