"""What a preset watches. Stored monitors rest on it: a change needs a step in `migration.py`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Literal

from escd_core.fields import AnyCase
from escd_core.observables import first_probes
from escd_core.observables.code_rates import rates_of
from escd_core.observables.observable import Observable
from escd_core.observables.spec import ObservableSpec
from escd_core.reports import wording
from escd_shared.code import Code
from escd_shared.layout import Layout

Preset = Annotated[Literal["chip"], AnyCase]


def chip(qubits: int, layout: Layout, *, parities: bool) -> list[ObservableSpec]:
    """On probes, the preset is their limits, which are not among these.

    Nor is what it watches `of_code`.
    """
    if layout.code:
        return []
    if probes := layout.probes:
        return first_probes.without_a_limit(probes) if probes.edition == 1 else []
    return _unprobed(qubits, layout) + (_parities(qubits, layout) if parities else [])


def of_code(code: Code, allowance: Mapping[str, float]) -> list[Observable]:
    """A tolerance of 0.008 is 0.4 points of a rate. Where rates are high, a factor hides much.

    The mean is for bursts. The wider its range, the sooner it is proved to be back after one.
    """
    *rows, mean = rates_of(code)
    if allowance:
        return [replace(each, **allowance) for each in (*rows, mean)]  # type: ignore[arg-type]
    rows = [replace(each, tolerance=0.008, factor=1.2) for each in rows]
    return [*rows, replace(mean, tolerance=0.04, factor=1.4)]


def allowing(entries: list[ObservableSpec], allowance: Mapping[str, float]) -> list[ObservableSpec]:
    """A `tolerance` or `factor` in `allowance` replaces both of every entry's own."""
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
