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


class ReadoutSpec(Spec):
    """Either `errors`, or a calibration. A bare rate, list or map of rates stands for `errors`."""

    errors: _Chance | list[Rate] | dict[Index, Rate] | None = Field(
        None, description="For all qubits, for each in turn, or by qubit."
    )
    flips: StrictBool = Field(
        True, description="False if the records had no random readout flips. It needs `errors`."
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
    def needs_flips(self) -> bool:
        """Whether it is wrong without them. A calibration on |0…0> sees only the errors 0→1."""
        rates = self.errors.values() if isinstance(self.errors, dict) else self.errors
        if rates is None or isinstance(rates, float):
            return rates is None
        return self.flips and any(isinstance(each, tuple) and each[0] != each[1] for each in rates)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        stretch = (self.stream, self.start, self.stop) != (None, None, None)
        if (self.errors is not None) == (stretch or self.shots is not None):
            raise InputError(
                "give either error rates, or a calibration's `stream`, `start` and `stop`"
            )
        if not self.flips and self.errors is None:
            raise InputError(
                "a calibration on |0…0> does not show how often a 1 is read as 0; without flips, "
                "give each qubit's two rates as `errors`",
                "flips",
            )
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


NO_FLIPS = (
    "lopsided readout error shifts the values in a way that is not corrected. Measure with "
    "`readout_flips`, or give each qubit's two rates as `errors` and set `flips` to false"
)


def flip_warning(readout: ReadoutSpec | None, flipped: bool | None) -> str | None:
    """For records that had flips, had none, or do not say."""
    if readout is None or (flipped and readout.flips):
        return None
    if flipped:
        raise InputError("the records had readout flips; leave this out", "readout.flips")
    if flipped is None and readout.needs_flips:
        return (
            f"the records are not marked as having random readout flips. Without them, {NO_FLIPS}"
        )
    if flipped is False and readout.flips:
        return f"the records had no random readout flips, so {NO_FLIPS}"
    return None


def calibration_counts(records: Records) -> np.ndarray:
    """Two rows: each qubit's shots in Z, and how many of them read 1."""
    if records.shape.ensemble != "local":
        raise InputError(
            "a calibration needs the local ensemble, to read each qubit alone", "readout"
        )
    in_z, shots = records.settings == local.Z, records.shape.shots_per_setting
    ones = records.outcomes.reshape(records.rounds, shots, -1).sum(axis=1, dtype=np.int64)
    return np.stack([in_z.sum(axis=0) * shots, (ones * in_z).sum(axis=0)])


def count_fields(counts: np.ndarray) -> dict[str, list[int]]:
    """`calibration_counts`, or a sum of them, as a `readout` holds them."""
    shots, ones = counts.tolist()
    return {"shots": shots, "ones": ones}
