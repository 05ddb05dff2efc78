"""Files that say what to look for: a monitor, a list of observables or one operator."""

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from escd._adapters import openfermion, unread_formats
from escd._monitor_files import term_lists
from escd._monitor_files.documents import parse_document
from escd._shots import order_taken
from escd_shared.errors import InputError
from escd_shared.text import decoded

_MONITOR_KEYS = {"observables", "preset"}
_CURE = "write the terms as text, with a line such as `0.5 X0 Y1` for each"


def read_monitor(source: Any) -> dict[str, Any]:
    """From a path or an open file."""
    text, path = _text(source)
    document = parse_document(text, path)
    if not isinstance(document, dict):
        raise InputError(f'{path} is no monitor, which is an object: {{"observables": [...]}}')
    return document


def read_observables(
    source: Any, qubit_order: str | None = None, tell: Callable[[str], None] = lambda _order: None
) -> dict[str, Any]:
    """As a monitor, which needs no healthy ranges for estimating.

    `qubit_order` is for a bare list of terms, which cannot state its own. `tell` is told
    which order was taken, if that mattered.
    """
    text, path = _text(source)
    if openfermion.is_operator_text(text):
        return {"observables": [{"name": path.stem, "openfermion": text}]}
    if (bare := _named(path, term_lists.parse_text, text)) is None:
        document = parse_document(text, path)
        if isinstance(document, dict) and _MONITOR_KEYS & {k.strip().lower() for k in document}:
            if "qubit_order" in document:
                raise InputError(f"in {path}, give it in each observable", "qubit_order")
            return document
        if (bare := _named(path, term_lists.parse_document, document)) is None:
            return {"observables": document}
    if "terms" in bare[0]:
        bare[0]["name"] = path.stem
    if any(map(term_lists.has_dense_label, bare)):
        tell(f"{path}: {order_taken(qubit_order == 'big')}")
        if qubit_order == "big":
            bare = [each | {"qubit_order": "big"} for each in bare]
    return {"observables": bare}


def listed_in(monitor: dict[str, Any]) -> Any:
    """The observables, for estimating."""
    if "observables" not in monitor:
        raise InputError(
            'this file lists none; for every qubit, write [{"each": "qubit"}]', "observables"
        )
    return monitor["observables"]


def _named(path: Path, parse: Callable[[Any], list[Any] | None], content: Any) -> list[Any] | None:
    try:
        return parse(content)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None


def _text(source: Any) -> tuple[str, Path]:
    name = source if isinstance(source, str | PathLike) else getattr(source, "name", None)
    path = Path(name if isinstance(name, str | PathLike) else "observables")
    try:
        data = path.read_bytes() if name is source else source.read()
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {path}: {getattr(error, 'strerror', None) or error}"
        ) from None
    data = data.encode(errors="replace") if isinstance(data, str) else data
    if refusal := unread_formats.refusal(data, _CURE):
        raise InputError(f"{path} is {refusal}")
    return decoded(data, path), path
