"""The Paulis that say something about a chip, in a record of its probes."""

from typing import NamedTuple

from escd_core.observables.operators import Term
from escd_shared.probes import Probes

OF_A_QUBIT = (
    "zero Z", "one Z", "relax Z", "pulses Y", "pulses Z", "ramsey X", "ramsey Y",
    "together X", "together Y", "together Z",
)  # fmt: skip
OF_A_COUPLER = (
    "together XZ", "together YZ", "together ZX", "together ZY", "layer XZ", "layer ZX", "layer YY",
)  # fmt: skip


class Probed(NamedTuple):
    kind: str
    name: str
    """Such as "relax: Z41", with the device's numbers."""

    term: Term


def probed_paulis(probes: Probes) -> list[Probed]:
    """Each kind in turn, on every qubit or coupler. A Pauli's place here is its number."""
    count, found = len(probes.qubits), []
    starts = {name: number * count for number, name in enumerate(probes.names)}
    for kinds, parts, colours in (
        (OF_A_QUBIT, [(place,) for place in range(count)], probes.ramsey_of),
        (OF_A_COUPLER, probes.pairs, probes.layer_of),
    ):
        for kind in kinds:
            circuit, letters = kind.split()
            # With no couplers there is no `together`, and a Ramsey circuit does the same.
            numbered = "layer" if circuit == "layer" else "ramsey"
            for part, colour in zip(parts, colours, strict=True):
                start = starts[circuit if circuit in starts else f"{numbered}-{colour}"]
                on = list(zip(letters, part, strict=True))
                label = " ".join(f"{letter}{probes.qubits[place]}" for letter, place in on)
                term = sorted(3 * (start + place) + "XYZ".index(letter) for letter, place in on)
                found.append(Probed(kind, f"{circuit}: {label}", tuple(term)))
    return found
