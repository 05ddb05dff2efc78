"""What a preset watches. Stored monitors rest on it: for other entries, add another preset."""

from collections.abc import Mapping
from typing import Annotated, Literal

from escd_core.fields import AnyCase
from escd_core.observables.paulis import label_of
from escd_core.observables.probed import probed_paulis
from escd_core.observables.spec import ObservableSpec
from escd_shared.layout import Layout
from escd_shared.probes import Probes

Preset = Annotated[Literal["chip"], AnyCase]

_Only = Literal["min", "max"] | None

_WATCHED: dict[str, _Only] = {
    "zero Z": "min", "one Z": "max", "relax Z": "max", "pulses Z": None,
    "ramsey X": "min", "ramsey Y": None,
    "together X": "min", "together Y": None, "together YZ": None, "together ZY": None,
    "layer XZ": "min", "layer ZX": "min", "layer YY": "min",
}  # fmt: skip
"""Where the ideal value is ±1, only getting worse is a fault."""

_AVERAGED: dict[str, Literal["X", "Z"]] = {"zero": "Z", "one": "Z", "relax": "Z", "ramsey": "X"}


def chip(qubits: int, layout: Layout, allowance: Mapping[str, float]) -> list[ObservableSpec]:
    """A `tolerance` or `factor` in `allowance` replaces both of every entry's own."""
    entries = _probed(layout.probes) if layout.probes else _unprobed(qubits, layout)
    if not allowance:
        return entries
    limits = {"tolerance": None, "factor": None, **allowance}
    return [each.model_copy(update=limits) for each in entries]


def _unprobed(qubits: int, layout: Layout) -> list[ObservableSpec]:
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


def _probed(probes: Probes) -> list[ObservableSpec]:
    watched = _WATCHED | {"pulses Y": "max" if probes.sx_count % 4 == 1 else "min"}
    if not probes.couplings:
        del watched["together X"], watched["together Y"]
    paulis = [each for each in probed_paulis(probes) if each.kind in watched]
    entries = [
        ObservableSpec(
            name=name, pauli=label_of(term), tolerance=0.1, factor=1.5, only=watched[kind]
        )
        for kind, name, term in paulis
    ]
    for circuit, basis in _AVERAGED.items() if len(probes.qubits) > 2 else ():
        columns = [each.term[0] // 3 for each in paulis if each.kind == f"{circuit} {basis}"]
        name, only = f"{circuit}: mean {basis}", watched[f"{circuit} {basis}"]
        entries.append(
            ObservableSpec(
                name=name, mean=basis, qubits=columns, factor=1.25, weight=len(columns), only=only
            )
        )
    return entries
