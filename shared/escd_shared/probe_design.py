"""Which circuits show each quantity. Barriers keep a compiler from cancelling repeated gates.

Stored streams rest on this: a change to an edition's circuits needs a new edition.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from escd_shared.probe import BARRIER, Step, on

if TYPE_CHECKING:
    from escd_shared.probes import Probes

NAMES = "readout", "t1", "t2", "detuning", "rotation", "cz", "zz"

Part = tuple[int, ...]
"""Its places in the register."""


class Reading(NamedTuple):
    """A Pauli on every qubit or coupler, after a circuit of some depth."""

    circuit: str
    depth: float
    """A number of gates, or the seconds over which the quantity acts."""

    letters: str
    """For the first places of a part."""

    steps: Callable[[int, Sequence[Part], float], list[Step]]
    """From the register's size, the parts that the circuit tests, and the depth."""

    parts: Sequence[Part]
    groups: Sequence[int] | None = None
    """If the parts must take turns: for each, the number that ends its circuit's name."""

    def circuit_of(self, part: int) -> str:
        return self.circuit if self.groups is None else f"{self.circuit}-{self.groups[part]}"


def readings_of(probes: "Probes") -> dict[str, list[Reading]]:
    """The deepest of each quantity comes first. `together`, of the first edition, shows none."""
    design = _first_edition(probes) if probes.edition == 1 else _second_edition(probes)
    return {name: own for name, own in design.items() if own[0].parts}


def _second_edition(probes: "Probes") -> dict[str, list[Reading]]:
    """One depth cannot tell an angle from that plus a turn, nor suit both good and poor parts."""
    qubits, pairs = [(place,) for place in range(len(probes.qubits))], probes.pairs
    relax, echo, ramsey = probes.relax_delay, probes.echo_delay, probes.ramsey_delay
    short, shortest, half = _on_grid(ramsey / 14.2), _on_grid(ramsey / 156), _half(ramsey)
    coloured, layered = (qubits, probes.ramsey_of), (pairs, probes.layer_of)
    sensing = probes.sensing_pairs, probes.zz_of
    pulses, gates = probes.sx_count, probes.cz_count
    design = {
        # Many maps look the same backwards, so the other circuits may not show reversed bits.
        "readout": [*_readout(qubits), Reading("order", 0, "Z", _first_half, qubits)],
        "t1": [
            Reading("relax", relax, "Z", _relax, qubits),
            Reading("relax-short", _on_grid(relax / 8), "Z", _relax, qubits),
        ],
        "t2": [
            Reading("echo", 2 * _half(echo), "X", _echo, *coloured),
            Reading("echo-short", 2 * _on_grid(echo / 16), "X", _echo, *coloured),
        ],
        "detuning": [
            Reading("ramsey-x", ramsey, "X", _ramsey, *coloured),
            Reading("ramsey-y", ramsey, "Y", _ramsey, *coloured),
            Reading("ramsey-short-x", short, "X", _ramsey, *coloured),
            Reading("ramsey-short-y", short, "Y", _ramsey, *coloured),
            # It is too brief for ZZ to matter, so neighbours need not take turns.
            Reading("ramsey-shortest", shortest, "Y", _ramsey, qubits),
        ],
        "rotation": [
            Reading("pulses-y", pulses, "Y", _pulses, qubits),
            Reading("pulses-z", pulses, "Z", _pulses, qubits),
            *([Reading("pulses-short", 3, "Z", _pulses, qubits)] if pulses > 3 else []),
        ],
        "cz": [
            Reading("layer-xz", gates, "XZ", _layer, *layered),
            # In the golden ratio, no small error of the gate's phase cancels at both depths.
            Reading("layer-zx", round(0.618 * gates) | 1, "ZX", _layer, *layered),
            *([Reading("layer-short", 1, "XZ", _layer, *layered)] if gates > 1 else []),
        ],
        "zz": [
            Reading("zz-x", half, "X", _flipped_echo, *sensing),
            Reading("zz-y", half, "Y", _flipped_echo, *sensing),
            Reading("zz-short", _on_grid(short / 2), "Y", _flipped_echo, *sensing),
        ],
    }
    return {name: design[name] for name in probes.quantities}


def _first_edition(probes: "Probes") -> dict[str, list[Reading]]:
    """In random bases, so one circuit gives several readings."""
    qubits, pairs = [(place,) for place in range(len(probes.qubits))], probes.pairs
    ramsey, pulses, gates = probes.ramsey_delay, probes.sx_count, probes.cz_count
    return {
        "readout": _readout(qubits),
        "t1": [Reading("relax", probes.relax_delay, "Z", _relax, qubits)],
        "rotation": [Reading("pulses", pulses, each, _pulses, qubits) for each in "YZ"],
        "detuning": [
            Reading("ramsey", ramsey, each, _ramsey, qubits, probes.ramsey_of) for each in "XY"
        ],
        "together": [Reading("together", ramsey, "Y", _ramsey, qubits if pairs else [])],
        "cz": [
            Reading("layer", gates, each, _layer_in_step, pairs, probes.layer_of)
            for each in ("XZ", "ZX")
        ],
    }


def _readout(qubits: Sequence[Part]) -> list[Reading]:
    return [Reading("zero", 0, "Z", _flips, qubits), Reading("one", 1, "Z", _flips, qubits)]


def _flips(size: int, _parts: Sequence[Part], count: float) -> list[Step]:
    return on("x", range(size)) * int(count)


def _first_half(size: int, _parts: Sequence[Part], _depth: float) -> list[Step]:
    return on("x", range(size // 2))


def _relax(size: int, _parts: Sequence[Part], seconds: float) -> list[Step]:
    return on("x", range(size)) + _wait(size, seconds)


def _ramsey(size: int, parts: Sequence[Part], seconds: float) -> list[Step]:
    return on("h", (part[0] for part in parts)) + _wait(size, seconds)


def _echo(size: int, parts: Sequence[Part], seconds: float) -> list[Step]:
    return _flipped_echo(size, parts, seconds / 2)


def _flipped_echo(size: int, parts: Sequence[Part], half: float) -> list[Step]:
    """A pair's second qubit is in |1> for just the second half, so its ZZ alone is not undone."""
    return _ramsey(size, parts, half) + on("x", _places(parts)) + _wait(size, half)


def _pulses(size: int, _parts: Sequence[Part], count: float) -> list[Step]:
    return [*on("sx", range(size)), BARRIER] * int(count)


def _layer(_size: int, pairs: Sequence[Part], count: float) -> list[Step]:
    """A barrier across the chip would make every pair wait for the slowest gate."""
    gates = [Step(name, pair) for name in ("barrier", "cz") for pair in pairs]
    return on("h", _places(pairs)) + gates * int(count)


def _layer_in_step(_size: int, pairs: Sequence[Part], count: float) -> list[Step]:
    return on("h", _places(pairs)) + [BARRIER, *(Step("cz", pair) for pair in pairs)] * int(count)


def _wait(size: int, seconds: float) -> list[Step]:
    return [BARRIER, *on("delay", range(size), seconds)]


def _places(parts: Sequence[Part]) -> list[int]:
    return sorted({place for part in parts for place in part})


def _on_grid(seconds: float) -> float:
    """In steps of 16 ns, which most control systems can time exactly."""
    step = 16 if seconds > 24e-9 else 4
    return max(round(seconds * 1e9 / step), 1) * step / 1e9


def _half(seconds: float) -> float:
    return max(round(seconds * 1e9 / 8), 1) * 4 / 1e9
