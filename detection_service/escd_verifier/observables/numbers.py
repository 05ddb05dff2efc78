"""Complex numbers as users write them: 0.5, [0.5, -1] or "0.5-1j"."""

from typing import Any

import numpy as np

from escd_shared.arrays import Complexes
from escd_shared.errors import InputError, excerpt
from escd_verifier import limits

SEQUENCES = (list, tuple, np.ndarray)
_REALS = (float, int, np.floating, np.integer)


def complex_number(value: Any) -> complex:
    try:
        if isinstance(value, str):
            text = value.replace(" ", "").replace("−", "-")
            number = complex(text[:-1] + "j" if text.endswith("i") else text)
        elif isinstance(value, list | tuple) and len(value) == 2 and all(map(_is_real, value)):
            number = complex(*value)
        elif _is_real(value) or isinstance(value, complex | np.complexfloating):
            number = complex(value)
        else:
            raise ValueError
    except ValueError:
        raise InputError(
            f'{excerpt(value)} is not a number; write 0.5, [re, im] or "0.5+0.5j"'
        ) from None
    except OverflowError:
        number = complex("inf")
    if not (abs(number.real) <= limits.MAGNITUDE and abs(number.imag) <= limits.MAGNITUDE):
        raise InputError(
            f"{excerpt(value)} is NaN or too large; use finite numbers up to {limits.MAGNITUDE:g}"
        )
    return number


def complex_vector(values: Any) -> Complexes:
    numeric = isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iufc"
    if numeric and (np.abs(values) <= limits.MAGNITUDE).all():
        return np.array(values, np.complex128)
    vector = np.empty(len(values), np.complex128)
    for index, value in enumerate(values):
        try:
            vector[index] = complex_number(value)
        except InputError as error:
            raise error.within(f"[{index}]") from None
    return vector


def _is_real(value: Any) -> bool:
    return isinstance(value, _REALS) and not isinstance(value, bool)
