"""Field types for what users write, forgiving where the meaning is plain and nowhere else."""

import unicodedata
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from escd_verifier import limits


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


NotBoolean = BeforeValidator(_number)
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)

Number = Annotated[
    float, Field(allow_inf_nan=False, ge=-limits.MAGNITUDE, le=limits.MAGNITUDE), NotBoolean
]
Positive = Annotated[
    float, Field(allow_inf_nan=False, ge=1 / limits.MAGNITUDE, le=limits.MAGNITUDE), NotBoolean
]
Index = Annotated[int, Field(ge=0, le=limits.LARGEST_INDEX), NotBoolean]
Name = Annotated[
    str, Field(min_length=1, max_length=limits.NAME_LENGTH), AfterValidator(_printable)
]
PathName = Annotated[Name, AfterValidator(_fits_a_path)]
