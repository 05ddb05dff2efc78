"""Complex numbers as users write them: 0.5, [0.5, -1] or "0.5-1j"."""

from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np

from escd_core import limits
from escd_shared.arrays import Complexes
from escd_shared.errors import InputError, excerpt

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
    plain = _as_array(values)
    if plain is not None and (np.abs(plain) <= limits.MAGNITUDE).all():
        return plain
    vector = np.empty(len(values), np.complex128)
    for index, value in enumerate(values):
        try:
            vector[index] = complex_number(value)
        except InputError as error:
            raise error.within(f"[{index}]") from None
    return vector


def _as_array(values: Any) -> Complexes | None:
    """The quick way, for numbers that are all written alike. It leaves faults to the slow way."""
    with suppress(OverflowError, ValueError):
        if isinstance(values, np.ndarray):
            numeric = values.ndim == 1 and values.dtype.kind in "iufc"
            return values.astype(np.complex128) if numeric else None
        kinds = set(map(type, values))
        if kinds <= {int, float, complex}:
            return np.array(values, np.complex128)
        if kinds == {list} and set(map(type, chain.from_iterable(values))) <= {int, float}:
            return np.array(values, float).reshape(len(values), 2).view(np.complex128)[:, 0]
    return None


def _is_real(value: Any) -> bool:
    return isinstance(value, _REALS) and not isinstance(value, bool)
