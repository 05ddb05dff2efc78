"""Readout error as users state it: rates by qubit, or a calibration that measured |0…0>."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from escd_core.fields import Index, Name, NotBoolean, RecordOrTime, Risk, Spec
from escd_shared.ensembles import local
from escd_shared.errors import InputError
from escd_shared.records import Records

_Chance = Annotated[float, Field(ge=0, le=1, allow_inf_nan=False), NotBoolean]
Rate = _Chance | tuple[_Chance, _Chance]
"""One chance, or those of 0→1 and of 1→0."""

_Counts = Annotated[list[Index], Field(max_length=local.MAX_QUBITS)]

NO_CALIBRATION = (
    "a calibration on |0…0> does not show how often a 1 is read as 0, unless it and the records "
    "had random readout flips. Give each qubit's two rates as `errors`, or if they did have flips, "
    "set `flips` to true"
)
NO_FLIPS = (
    "lopsided readout error shifts the values in a way that is not corrected. Measure with "
    "`readout_flips`, or give each qubit's two rates as `errors`"
)


class ReadoutSpec(Spec):
    """Either `errors`, or a calibration. A bare rate, list or map of rates stands for `errors`."""

    errors: _Chance | list[Rate] | dict[Index, Rate] | None = Field(
        None, description="For all qubits, for each in turn, or by qubit."
    )
    flips: StrictBool | None = Field(
        None, description="Whether the records had random readout flips. Left out: as they say."
    )
    stream: Name | None = Field(None, description="It prepares |0…0>. Left out: the same stream.")
    start: RecordOrTime | None = None
    stop: RecordOrTime | None = None
    shots: _Counts | None = Field(None, description="Each qubit's shots in Z; counted if left out.")
    ones: _Counts | None = Field(None, description="How many of them read 1.")
    risk: Risk = Field(
        1e-3, description="The chance that a calibration is further off than ranges allow for."
    )

    @property
    def is_counted(self) -> bool:
        return self.errors is not None or self.shots is not None

    @property
    def depends_on_flips(self) -> bool:
        rates = self.errors.values() if isinstance(self.errors, dict) else self.errors
        if rates is None or isinstance(rates, float):
            return rates is None
        return any(isinstance(each, tuple) and each[0] != each[1] for each in rates)

    @property
    def depends_on_its_records(self) -> bool:
        return not self.is_counted or (self.flips is None and self.depends_on_flips)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stretch = (self.stream, self.start, self.stop) != (None, None, None)
        if (self.errors is not None) == (stretch or self.shots is not None):
            raise InputError(
                "give either error rates, or a calibration's `stream`, `start` and `stop`"
            )
        if self.flips is False and self.errors is None:
            raise InputError(NO_CALIBRATION, "flips")
        shots, ones = self.shots or [], self.ones or []
        if len(shots) != len(ones) or any(np.greater(ones, shots)):
            raise InputError("give one count for each of `shots`, and no larger", "ones")
        return self


def _with_bare_rates(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    by_qubit = isinstance(value, Mapping) and value and all(str(key).isdecimal() for key in value)
    bare = by_qubit or not isinstance(value, Mapping | ReadoutSpec)
    return {"errors": value} if bare else value


Readout = Annotated[
    ReadoutSpec,
    BeforeValidator(
        _with_bare_rates, json_schema_input_type=ReadoutSpec | float | list[Rate] | dict[int, Rate]
    ),
]


def for_records(
    readout: ReadoutSpec | None, flipped: bool | None
) -> tuple[ReadoutSpec | None, str | None]:
    """With its `flips` settled, for records that had them, had none or do not say; and a warning.

    Unless they are known to have had them, a qubit's two rates are not averaged.
    """
    if readout is None:
        return None, None
    if flipped and readout.flips is False:
        raise InputError("the records had readout flips; leave this out", "readout.flips")
    flips = bool(flipped) if readout.flips is None else readout.flips
    if readout.errors is None and not flips:
        raise InputError(NO_CALIBRATION, "readout")
    is_averaged = flips or (readout.flips is None and not readout.depends_on_flips)
    warning = f"the records had no random readout flips, so {NO_FLIPS}"
    settled = readout.model_copy(update={"flips": flips}) if readout.depends_on_flips else readout
    return settled, warning if flipped is False and is_averaged else None


def calibration_counts(records: Records) -> np.ndarray:
    """Two rows: each qubit's shots in Z, and how many of them read 1."""
    if records.shape.ensemble != "local":
        raise InputError(
            "a calibration needs the local ensemble, to read each qubit alone", "readout"
        )
    if records.layout.readout_flips is False:
        raise InputError(NO_CALIBRATION, "readout")
    in_z, shots = records.settings == local.Z, records.shape.shots_per_setting
    ones = records.outcomes.reshape(records.rounds, shots, -1).sum(axis=1, dtype=np.int64)
    return np.stack([in_z.sum(axis=0) * shots, (ones * in_z).sum(axis=0)])


def count_fields(counts: np.ndarray) -> dict[str, list[int]]:
    """`calibration_counts`, or a sum of them, as a `readout` holds them."""
    shots, ones = counts.tolist()
    return {"shots": shots, "ones": ones}
