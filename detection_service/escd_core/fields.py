"""Field types for what users write, forgiving where the meaning is plain and nowhere else."""

import unicodedata
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    Strict,
    ValidatorFunctionWrapHandler,
    WrapValidator,
)

from escd_core import limits


class Spec(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def _number(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError("expected a number, not true or false")
    return value.item() if isinstance(value, np.generic) else value


def _printable(text: str) -> str:
    if not text.strip() or any(unicodedata.category(c) in ("Cc", "Cs") for c in text):
        raise ValueError("must not be blank or hold control characters")
    return text


def _fits_a_path(name: str) -> str:
    if "/" in name or name in (".", ".."):
        raise ValueError("must fit in a URL path: no '/', and not '.' or '..'")
    return name


def _time(value: Any) -> Any:
    time = datetime.fromisoformat(value) if isinstance(value, str) else value
    return time.replace(tzinfo=time.tzinfo or UTC) if isinstance(time, datetime) else time


def or_else(cure: str) -> WrapValidator:
    """For a union, which would give an error for each of its members."""

    def checked(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
        try:
            return check(value)
        except ValueError:
            raise ValueError(cure) from None

    return WrapValidator(checked)


NotBoolean = BeforeValidator(_number)
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)

Number = Annotated[
    float, Field(allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE), NotBoolean
]
Positive = Annotated[
    float, Field(allow_inf_nan=False, ge=1 / limits.MAGNITUDE, le=limits.MAGNITUDE), NotBoolean
]
Risk = Annotated[float, Field(ge=limits.SMALLEST_ALPHA, lt=1, allow_inf_nan=False), NotBoolean]
Index = Annotated[int, Field(ge=0, le=limits.LARGEST_INDEX), NotBoolean]
Time = Annotated[datetime, Strict(), BeforeValidator(_time)]
"""In UTC, unless it has an offset."""

RecordOrTime = Annotated[
    Index | Time,
    Field(union_mode="left_to_right"),
    or_else("use a record index, or an ISO time such as 2026-03-01T08:00Z"),
]
Name = Annotated[
    str, Field(min_length=1, max_length=limits.NAME_LENGTH), AfterValidator(_printable)
]
PathName = Annotated[Name, AfterValidator(_fits_a_path)]
