"""The noise keys of lab.toml. Each is one value, or a table of them by qubit or by coupler."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from escd_lab.sources.config import Config
from escd_shared.errors import InputError, excerpt
from escd_shared.probes import Pair
from escd_shared.units import HERTZ, SECONDS, in_units


@dataclass(frozen=True)
class _Values:
    """What a key takes."""

    wanted: str
    example: str
    least: float
    most: float
    units: Mapping[str, int] = field(default_factory=dict)
    part: str = "qubit"

    def table(self, given: Any) -> dict[str, float]:
        table = given if isinstance(given, dict) else {"all": given}
        return {self._key(str(key)): self._value(value) for key, value in table.items()}

    def _key(self, key: str) -> str:
        of_qubit = self.part == "qubit"
        if key == "all":
            return key
        if not re.fullmatch("[0-9]{1,7}" if of_qubit else "[0-9]{1,7}-[0-9]{1,7}", key):
            wanted = "a qubit's number" if of_qubit else 'a coupler such as "41-42"'
            raise InputError(f"a key here is {wanted} or all, not {excerpt(key)}")
        return _name(tuple(map(int, key.split("-"))))

    def _value(self, given: Any) -> float:
        value = in_units(given, self.units)
        number = isinstance(value, int | float) and not isinstance(value, bool)
        if not number or not self.least <= value <= self.most:
            raise InputError(
                f"use {self.wanted}, or a table of them by {self.part} such as "
                f"{{ {self.example} }}, not {excerpt(given)}"
            )
        return float(value)


_STRENGTH = _Values("a number from 0 to 1", "all = 0.01, 2 = 0.3", 0, 1)
_TIME = _Values(
    'a time of 1 ns or more, in seconds or as "150us"', '2 = "50us"', 1e-9, math.inf, SECONDS
)
_FREQUENCY = 'a frequency within ±1 GHz, in Hz or as "20kHz"'
_DETUNING = _Values(_FREQUENCY, '2 = "20kHz"', -1e9, 1e9, HERTZ)
_ZZ = _Values(_FREQUENCY, '1-2 = "40kHz"', -1e9, 1e9, HERTZ, "coupler")
_SHARE = _Values("a share of the angle from -1 to 1", "2 = 0.03", -1, 1)
_INFIDELITY = _Values("an infidelity from 0 to 0.75", "1-2 = 0.02", 0, 0.75, part="coupler")

_Table = Annotated[dict[str, float], Field(default_factory=dict)]
_Strengths = Annotated[_Table, PlainValidator(_STRENGTH.table)]


class NoiseConfig(Config):
    amplitude_damping: _Strengths
    """The chance p that 1 decays to 0: x and y shrink by √(1 − p), and z becomes p + (1 − p) z."""
    dephasing: _Strengths
    """x and y shrink by 1 − p, so 1 is complete dephasing: ρ → (1 − p/2) ρ + (p/2) ZρZ."""
    depolarizing: _Strengths
    """x, y and z shrink by 1 − p: ρ → (1 − p) ρ + p I/2."""
    readout: _Strengths
    """The chance p that a measured bit is wrong. In local bases, x, y and z seem to shrink by 1 −
    2p."""
    readout_0_to_1: _Strengths
    """The chance p01 that a 0 is read as 1. It overrides `readout` in that direction."""
    readout_1_to_0: _Strengths
    """The chance p10 that a 1 is read as 0. In local bases, a value v reads as (1 − p01 − p10) v +
    p10 − p01."""
    t1: Annotated[_Table, PlainValidator(_TIME.table)]
    """T1 in seconds, as `150us`, or `inf`. In a delay t, a 1 survives with the chance exp(−t/T1),
    and x and y shrink by exp(−t/(2 T1))."""
    t_phi: Annotated[_Table, PlainValidator(_TIME.table)]
    """Tφ, written like `t1`. In a delay t, x and y shrink by a further exp(−t/Tφ)."""
    detuning: Annotated[_Table, PlainValidator(_DETUNING.table)]
    """A frequency f in hertz, or as `20kHz`. In a delay t, x + iy turns by −2π f t."""
    over_rotation: Annotated[_Table, PlainValidator(_SHARE.table)]
    """A fraction ε from −1 to 1. Each `x`, `y`, `sx`, `h` and `u` turns 1 + ε times as far. For `h`
    and `u` the angle is θ. Turns about Z stay perfect."""
    cz_error: Annotated[_Table, PlainValidator(_INFIDELITY.table)]
    """A coupler's average gate infidelity e, up to 0.75. Each `cz`, `cx` or `swap` leaves its pair
    fully mixed with the chance 4e/3."""
    zz: Annotated[_Table, PlainValidator(_ZZ.table)]
    """A coupler's ZZ shift ζ, written like `detuning`. In a delay t, the state 11 gains the phase
    exp(−2πi ζ t)."""

    def applied(
        self, key: str, before: Sequence[float], parts: Sequence[int] | Sequence[Pair] | None = None
    ) -> tuple[float, ...]:
        """Each part's value under this key, or else what it was before.

        `parts` are the qubits or couplers as the keys name them; by default, qubits from 0 on.
        """
        if not (given := getattr(self, key)):
            return tuple(before)
        names = [_name(part) for part in (range(len(before)) if parts is None else parts)]
        for name in sorted(given.keys() - {"all", *names}):
            among = (
                f"; the circuit has 0 to {len(before) - 1}" if parts is None else " in this stream"
            )
            part = "coupler" if "-" in name else "qubit"
            raise InputError(f"there is no {part} {name}{among}", f"noise.{key}")
        return tuple(
            given.get(name, given.get("all", old)) for name, old in zip(names, before, strict=True)
        )


def _name(part: int | tuple[int, ...]) -> str:
    return "-".join(map(str, sorted(part))) if isinstance(part, tuple) else str(part)
