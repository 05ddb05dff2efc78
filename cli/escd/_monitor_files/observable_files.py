"""Files that say what to look for: a monitor, a list of observables or an OpenFermion operator."""

from pathlib import Path
from typing import Any

from escd._adapters import openfermion
from escd._monitor_files.documents import parse_document, read_document
from escd_shared.errors import InputError
from escd_shared.text import read_text


def read_monitor(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if not isinstance(document, dict):
        raise InputError(f'{path} is no monitor, which is an object: {{"observables": [...]}}')
    return document


def read_observables(path: Path) -> dict[str, Any]:
    """As a monitor, which needs no healthy ranges for estimating."""
    text = read_text(path)
    if openfermion.is_operator_text(text):
        return {"observables": [{"name": path.stem, "openfermion": text}]}
    document = parse_document(text, path)
    if isinstance(document, dict) and "observables" in (key.strip().lower() for key in document):
        return document
    return {"observables": document}
