"""Pydantic's findings, reworded to name the field and the cure."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from escd_shared.errors import InputError, excerpt

Model = TypeVar("Model", bound=BaseModel)

_WANTED = {
    **dict.fromkeys(("float_parsing", "float_type"), "a number, such as 0.5"),
    "finite_number": "a finite number",
    **dict.fromkeys(("int_parsing", "int_type", "int_from_float"), "a whole number"),
}


def validated(model: type[Model], data: object) -> Model:
    """`data` as a `model`, or an `InputError` for its first fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise first_fault(error.errors(include_url=False)) from None


def first_fault(findings: Sequence[Mapping[str, Any]]) -> InputError:
    # A misspelt field is also a missing one, and the misspelling is the cause.
    finding = next((f for f in findings if f["type"] == "extra_forbidden"), findings[0])
    path = "".join(
        f"[{part}]" if isinstance(part, int) else f".{excerpt(part)[1:].removesuffix(chr(39))}"
        for part in finding["loc"]
    ).removeprefix(".")
    cause = finding.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return cause.within(path) if path else cause
    if finding["type"] == "extra_forbidden":
        return InputError("unknown field; check its spelling or remove it", path)
    if finding["type"] == "missing":
        return InputError("this field is required", path)
    if finding["type"] in ("model_type", "model_attributes_type"):
        return InputError("expected an object with named fields", path)
    return InputError(str(cause) if cause else _cure(finding), path)


def _cure(finding: Mapping[str, Any]) -> str:
    kind, message = finding["type"], finding["msg"]
    if kind in _WANTED:
        return f"use {_WANTED[kind]}, not {excerpt(finding['input'])}"
    if kind.startswith(("greater_than", "less_than")):
        # Pydantic writes out every digit of a bound such as 1e-30.
        (bound,) = finding["ctx"].values()
        shown = f"{bound:g}".replace("e+", "e") if isinstance(bound, float) else bound
        return f"use a number {message.removeprefix('Input should be ').rpartition(' ')[0]} {shown}"
    message = re.sub(
        r"^\w+ should (be|have)( a valid)?", lambda m: "use a" if m[2] else "use", message
    )
    return str(message[:1].lower() + message[1:]).replace(" after validation", "")
