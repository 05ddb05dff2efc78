"""What probes measure of a chip's qubits and couplers."""

from typing import Literal, NamedTuple

Quantity = Literal["readout", "t1", "dephasing", "detuning", "rotation", "cz", "zz"]


class Unit(NamedTuple):
    name: str
    """As in replies."""
    metric: str
    """The ending of a Prometheus metric."""
    scale: float
    symbol: str
    """People read a value times `scale`, with this after it."""


FRACTION = Unit("fraction", "ratio", 100, "%")
SECONDS = Unit("s", "seconds", 1e6, " µs")
HERTZ = Unit("Hz", "hertz", 1e-3, " kHz")


class Definition(NamedTuple):
    title: str
    unit: Unit
    of_couplers: bool = False
    is_angle: bool = False
    """It is measured as a turn, so it has a sign and its ideal is 0."""


QUANTITIES: dict[Quantity, Definition] = {
    "readout": Definition("readout error", FRACTION),
    "t1": Definition("T1", SECONDS),
    "dephasing": Definition("Tφ", SECONDS),
    "detuning": Definition("detuning", HERTZ, is_angle=True),
    "rotation": Definition("over-rotation", FRACTION, is_angle=True),
    "cz": Definition("CZ error", FRACTION, of_couplers=True),
    "zz": Definition("ZZ", HERTZ, of_couplers=True, is_angle=True),
}
ANGLES = tuple(name for name, each in QUANTITIES.items() if each.is_angle)
OF_COUPLERS = tuple(name for name, each in QUANTITIES.items() if each.of_couplers)
