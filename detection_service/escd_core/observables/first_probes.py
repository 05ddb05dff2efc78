"""The Paulis that the preset watched on the first edition of the probes.

Those circuits have no echo, so no limit on T2 or ZZ is linear in them. The preset goes on watching
the Paulis that show these. The others are here for `monitor/migration.py`.
"""

from typing import Literal

from escd_core.observables.paulis import label_of
from escd_core.observables.spec import ObservableSpec
from escd_core.quantities.table import Name
from escd_shared.probes import Probes

_Only = Literal["min", "max"] | None

KINDS: dict[str, tuple[_Only, Name | None]] = {
    "zero Z": ("min", "readout"), "one Z": ("max", "readout"), "relax Z": ("max", "t1"),
    "pulses Y": (None, "rotation"), "pulses Z": (None, "rotation"),
    "ramsey X": ("min", None), "ramsey Y": (None, "detuning"),
    "together X": ("min", "detuning"), "together Y": (None, "detuning"),
    "together YZ": (None, None), "together ZY": (None, None),
    "layer XZ": ("min", "cz"), "layer ZX": ("min", "cz"), "layer YY": ("min", "cz"),
}  # fmt: skip
"""The end that was watched, and the quantity whose limit has taken its place."""


def paulis(probes: Probes, kind: str) -> list[ObservableSpec]:
    """One for each qubit or coupler."""
    circuit, letters = kind.split()
    if circuit == "together" and not probes.couplings:
        return []
    only = KINDS[kind][0]
    if kind == "pulses Y":
        only = "max" if probes.sx_count % 4 == 1 else "min"
    qubits = [(place,) for place in range(len(probes.qubits))]
    colours = probes.layer_of if letters[1:] else probes.ramsey_of
    found = []
    for part, colour in zip(probes.pairs if letters[1:] else qubits, colours, strict=True):
        own = circuit if circuit in probes.names else f"{circuit}-{colour}"
        start, on = len(qubits) * probes.names.index(own), list(zip(letters, part, strict=True))
        name = f"{circuit}: " + " ".join(f"{letter}{probes.qubits[place]}" for letter, place in on)
        term = tuple(sorted(3 * (start + place) + "XYZ".index(letter) for letter, place in on))
        found.append(
            ObservableSpec(name=name, pauli=label_of(term), tolerance=0.1, factor=1.5, only=only)
        )
    return found


def without_a_limit(probes: Probes) -> list[ObservableSpec]:
    kinds = [kind for kind, (_, quantity) in KINDS.items() if quantity is None]
    return [each for kind in kinds for each in paulis(probes, kind)]


def as_released(probes: Probes) -> list[ObservableSpec]:
    entries = [each for kind in KINDS for each in paulis(probes, kind)]
    count = len(probes.qubits)
    for kind in ("zero Z", "one Z", "relax Z", "ramsey X") if count > 2 else ():
        columns = [int(str(each.pauli)[1:]) for each in paulis(probes, kind)]
        own = {"name": kind.replace(" ", ": mean "), "mean": kind[-1], "only": KINDS[kind][0]}
        entries.append(ObservableSpec(**own, qubits=columns, factor=1.25, weight=count))
    return entries
