"""The noise keys of lab.toml. Each is one value, or a table of them by qubit or by coupler."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from escd_lab.sources.config import Config
from escd_lab.sources.quantities import HERTZ, SECONDS, in_units
from escd_shared.colouring import Pair
from escd_shared.errors import InputError, excerpt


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
    dephasing: _Strengths
    depolarizing: _Strengths
    readout: _Strengths
    readout_0_to_1: _Strengths
    readout_1_to_0: _Strengths
    t1: Annotated[_Table, PlainValidator(_TIME.table)]
    t_phi: Annotated[_Table, PlainValidator(_TIME.table)]
    detuning: Annotated[_Table, PlainValidator(_DETUNING.table)]
    over_rotation: Annotated[_Table, PlainValidator(_SHARE.table)]
    cz_error: Annotated[_Table, PlainValidator(_INFIDELITY.table)]
    zz: Annotated[_Table, PlainValidator(_ZZ.table)]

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
