"""What a preset watches. Stored monitors rest on it: a change needs a step in `migration.py`."""

from collections.abc import Mapping
from typing import Annotated, Literal

from escd_core.fields import AnyCase
from escd_core.observables.paulis import label_of
from escd_core.observables.probed import probed_paulis
from escd_core.observables.spec import ObservableSpec
from escd_core.reports import wording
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


def chip(
    qubits: int, layout: Layout, allowance: Mapping[str, float], *, parities: bool
) -> list[ObservableSpec]:
    """A `tolerance` or `factor` in `allowance` replaces both of every entry's own."""
    entries = _probed(layout.probes) if layout.probes else _unprobed(qubits, layout)
    if parities and not layout.probes:
        entries += _parities(qubits, layout)
    if not allowance:
        return entries
    limits = {"tolerance": None, "factor": None, **allowance}
    return [each.model_copy(update=limits) for each in entries]


def _unprobed(qubits: int, layout: Layout) -> list[ObservableSpec]:
    """Every basis is listed, since a stream may change its bases. One never measured never bets."""
    entries = [ObservableSpec(each="qubit", tolerance=0.1, factor=1.5)]
    if layout.neighbours(qubits):
        entries.append(ObservableSpec(each="edge", tolerance=0.1, factor=1.5))
    if qubits > 1:
        # A fault of the whole chip can be brief, so a mean weighs as much as its Paulis together.
        own = list(range(layout.first_logical)) or None
        entries += [
            ObservableSpec(mean=basis, qubits=own, factor=1.25, weight=qubits)
            for basis in _bases(layout)
        ]
    return entries


def _parities(qubits: int, layout: Layout) -> list[ObservableSpec]:
    """Of each whole circuit. No qubit or pair shows the phase of a GHZ state."""
    return [
        ObservableSpec(
            name=wording.parity(basis, layout.locate(columns[0])[0]),
            pauli=basis * len(columns),
            qubits=list(columns),
            tolerance=0.1,
            factor=1.5,
        )
        for columns in layout.columns_by_circuit(qubits)
        if len(columns) > 2
        for basis in _bases(layout)
    ]


def _bases(layout: Layout) -> tuple[Literal["X", "Y", "Z"], ...]:
    return ("Z",) if layout.detectors else ("X", "Y", "Z")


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
