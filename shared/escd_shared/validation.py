"""Pydantic's findings, reworded to name the field and the cure."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from escd_shared.errors import InputError, excerpt

Model = TypeVar("Model", bound=BaseModel)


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
    message = str(cause or finding["msg"])
    if finding["type"].startswith(("greater_than", "less_than")):
        # Pydantic writes out every digit of a bound such as 1e-30.
        (bound,) = finding["ctx"].values()
        shown = f"{bound:g}".replace("e+", "e") if isinstance(bound, float) else bound
        message = f"{message.rpartition(' ')[0]} {shown}"
    return InputError(message[:1].lower() + message[1:], path)
