"""A chip's limits as users write them, and what that asks of each gauge."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator

from escd_core.quantities.table import QUANTITIES, Name, Quantity
from escd_shared.errors import InputError, excerpt
from escd_shared.units import in_units


class Limit(NamedTuple):
    """At most one is a number. With none, the gauge is not watched."""

    given: float = math.nan
    """As a value of the engine: for a time, its rate."""

    factor: float = math.nan
    tolerance: float = math.nan


Part = tuple[int, ...]
ALL: Part = ()


def parsed(limits: Mapping[str, Any]) -> dict[Name, dict[Part, Limit]]:
    found: dict[Name, dict[Part, Limit]] = {}
    names = {str(name): name for name in QUANTITIES}
    for key, written in limits.items():
        if (name := names.get(key.strip().lower())) is None:
            raise InputError(f"use some of {', '.join(sorted(names))}; not {excerpt(key)}")
        own = QUANTITIES[name]
        by_part = isinstance(written, Mapping) and not written.keys() & {"factor", "tolerance"}
        try:
            table = written if by_part else {"all": written}
            found[name] = {_part(str(k), own): _limit(each, own) for k, each in table.items()}
        except InputError as error:
            raise error.within(key) from None
    return found


def _checked(limits: dict[str, Any]) -> dict[str, Any]:
    parsed(limits)
    return limits


Limits = Annotated[dict[str, Any], AfterValidator(_checked)]


def _part(key: str, quantity: Quantity) -> Part:
    if key.strip().lower() == "all":
        return ALL
    if not re.fullmatch(r"[0-9]{1,10}" + r"-[0-9]{1,10}" * quantity.of_couplers, key.strip()):
        wanted = 'a coupler such as "7-8"' if quantity.of_couplers else "a qubit's number"
        raise InputError(f"a key here is all or {wanted}, not {excerpt(key)}")
    return tuple(sorted(map(int, key.split("-"))))


def _limit(written: Any, quantity: Quantity) -> Limit:
    relative = "tolerance" if quantity.tolerance else "factor"
    if written is None or str(written).strip().lower() in ("none", "null"):
        return Limit()
    if not isinstance(written, Mapping):
        size = _size(written, quantity)
        return Limit(given=1 / size if quantity.is_time else size)
    if list(written) != [relative]:
        raise InputError(f"against its usual value, it takes just a `{relative}`")
    if quantity.tolerance:
        return Limit(tolerance=_size(written[relative], quantity))
    if not 1 < (factor := _number(written[relative])) <= 1e6:
        raise InputError(f"use a number above 1, not {excerpt(written[relative])}", relative)
    return Limit(factor=factor)


def _size(written: Any, quantity: Quantity) -> float:
    size = _number(in_units(written, quantity.unit.written))
    if not 1e-30 < size < (1 if quantity.unit.name == "fraction" else 1e30):
        example = {"s": '80e-6 or "80us"', "Hz": '20e3 or "20kHz"', "fraction": '0.03 or "3%"'}
        raise InputError(
            f"give a size above 0, such as {example[quantity.unit.name]}, or null; not "
            f"{excerpt(written)}"
        )
    return size


def _number(written: Any) -> float:
    try:
        is_number = isinstance(written, Real | str) and not isinstance(written, bool)
        return float(written) if is_number else math.nan
    except (ValueError, OverflowError):
        return math.nan
