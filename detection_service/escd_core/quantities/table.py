"""The one table of quantities. Each has the circuits of the same name in `probe_design`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from escd_core.quantities.angles import Angle, Rotation
from escd_core.quantities.forms import Decay, Form, Gates, Readout
from escd_shared import units
from escd_shared.arrays import Floats
from escd_shared.probe_design import Reading
from escd_shared.probes import Probes

Name = Literal["rotation", "t1", "readout", "detuning", "t2", "zz", "cz"]
Cause = Literal["rotation", "t1", "readout", "detuning", "dephasing", "zz", "cz"]
Shown = Literal[Name, "dephasing"]


class Unit(NamedTuple):
    name: str
    """As in replies."""
    metric: str
    """The ending of a Prometheus metric."""
    scale: float
    symbol: str
    """People read a value times `scale`, with this after it."""
    written: Mapping[str, int]
    """What they may write after a number."""

    def suiting(self, size: float) -> "Unit":
        """Ions and atoms have far longer times and far smaller frequencies than the usual ones."""
        if self.name == "s" and size >= 0.01:
            return self._replace(scale=1e3, symbol=" ms")
        return (
            self._replace(scale=1, symbol=" Hz") if self.name == "Hz" and abs(size) < 300 else self
        )


FRACTION = Unit("fraction", "ratio", 100, "%", units.PERCENT)
SECONDS = Unit("s", "seconds", 1e6, " µs", units.SECONDS)
HERTZ = Unit("Hz", "hertz", 1e-3, " kHz", units.HERTZ)

Effect = Callable[[Floats, Probes], Floats]


class Quantity(NamedTuple):
    title: str
    unit: Unit
    form: Callable[[Sequence[Reading]], Form | Readout]
    cause: Cause
    """What an incident calls it."""

    tolerance: Callable[[Probes], float] | None = None
    """If it has a sign: how far it may move by default. The others may get twice as bad."""

    of_couplers: bool = False
    spoils: Mapping[Name, Effect] = {}
    """The most that a value of it adds to later quantities, on its part and that one's couplers.

    These only tell which alarms have one cause, so they are rough.
    """

    @property
    def is_time(self) -> bool:
        """Then the engine's value is its rate, so that more is worse for every quantity."""
        return self.unit is SECONDS

    def shown(self, value: Floats, stderr: Floats) -> tuple[Floats, Floats]:
        """In its unit. A time that is too long to measure is infinite."""
        if not self.is_time:
            return value, stderr
        with np.errstate(all="ignore"):
            return 1 / np.maximum(value, 0), stderr / value**2


def _past(size: Callable[[Probes], float]) -> Effect:
    """Beyond this size, the other quantity's circuits no longer do what they should."""
    return lambda value, probes: np.where(abs(value) > size(probes), np.inf, 0)


def _gate_seconds(probes: Probes) -> float:
    """Chips are alike in how many gates fit their coherence."""
    return probes.ramsey_delay / 50


def _decay_in_a_gate(rate: Floats, probes: Probes) -> Floats:
    return 0.4 * rate * _gate_seconds(probes)


def _turn_in_a_gate(hertz: Floats, probes: Probes) -> Floats:
    return probes.cz_count / 4 * (2 * np.pi * hertz * _gate_seconds(probes)) ** 2


_AFTER_READOUT: tuple[Name, ...] = "detuning", "t2", "zz", "cz"

QUANTITIES: dict[Name, Quantity] = {
    "rotation": Quantity(
        "over-rotation",
        FRACTION,
        Rotation,
        "rotation",
        tolerance=lambda _: 0.01,
        spoils={
            # An `x` that turns too far leaves some of |0>.
            "readout": lambda share, _: 0.7 * (np.pi * share / 2) ** 2,
            **dict.fromkeys(_AFTER_READOUT, _past(lambda _: 0.08)),
        },
    ),
    "t1": Quantity(
        "T1",
        SECONDS,
        Decay,
        "t1",
        spoils={
            "readout": lambda rate, probes: 5 * rate * _gate_seconds(probes),
            "t2": lambda rate, _: 0.6 * rate,
            "zz": _past(lambda probes: 0.25 / probes.ramsey_delay),
            "cz": _decay_in_a_gate,
        },
    ),
    "readout": Quantity(
        "readout error",
        FRACTION,
        Readout,
        "readout",
        spoils=dict.fromkeys(_AFTER_READOUT, _past(lambda _: 0.2)),
    ),
    "detuning": Quantity(
        "detuning",
        HERTZ,
        Angle,
        "detuning",
        tolerance=lambda probes: 0.05 / probes.ramsey_delay,
        spoils={
            **dict.fromkeys(("t2", "zz"), _past(lambda probes: 5 / probes.ramsey_delay)),
            "cz": _turn_in_a_gate,
        },
    ),
    "t2": Quantity("T2", SECONDS, Decay, "dephasing", spoils={"cz": _decay_in_a_gate}),
    "zz": Quantity(
        "ZZ",
        HERTZ,
        Angle,
        "zz",
        tolerance=lambda probes: 0.1 / probes.ramsey_delay,
        of_couplers=True,
        spoils={"cz": _turn_in_a_gate},
    ),
    "cz": Quantity("CZ error", FRACTION, Gates, "cz", of_couplers=True),
}
"""Each comes before those that it spoils."""

SHOWN: dict[Shown, Quantity] = {
    **{name: QUANTITIES[name] for name in ("readout", "t1", "t2")},
    "dephasing": QUANTITIES["t2"]._replace(title="Tφ"),
    **{name: QUANTITIES[name] for name in ("detuning", "rotation", "cz", "zz")},
}
"""In the order of a table's columns. Tφ follows from T1 and T2, and has no limit of its own."""


def dephasing(t1: tuple[Floats, Floats], t2: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    """1/Tφ = 1/T2 − 1/(2 T1). Each is a rate with its standard error."""
    return t2[0] - t1[0] / 2, np.hypot(t2[1], t1[1] / 2)
