"""What a preset watches. Stored monitors rest on it: for other entries, add another preset."""

from typing import Annotated, Literal

from escd_core.fields import AnyCase
from escd_core.observables.spec import ObservableSpec
from escd_shared.layout import Layout

Preset = Annotated[Literal["chip"], AnyCase]

DEFAULTS = {"on_alarm": "track", "baseline": "auto"}
"""For the fields that a monitor with a preset leaves out."""


def chip(qubits: int, layout: Layout) -> list[ObservableSpec]:
    """Every basis is listed, since a stream may change its bases. One never measured never bets."""
    entries = [ObservableSpec(each="qubit", tolerance=0.1, factor=1.5)]
    # The next detector in a record need not be near on the chip.
    if layout.couplings if layout.detectors else layout.neighbours(qubits):
        entries.append(ObservableSpec(each="edge", tolerance=0.1, factor=1.5))
    if qubits > 1:
        # A fault of the whole chip can be brief, so a mean weighs as much as its Paulis together.
        bases: tuple[Literal["X", "Y", "Z"], ...] = ("Z",) if layout.detectors else ("X", "Y", "Z")
        entries += [ObservableSpec(mean=basis, factor=1.25, weight=qubits) for basis in bases]
    return entries
