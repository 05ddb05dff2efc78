"""Reading lab.toml into sources that are ready to run."""

import pkgutil
import re
import tomllib
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

from escd_lab.sources.config import Config
from escd_lab.sources.source import Source
from escd_shared.errors import InputError, excerpt
from escd_shared.text import read_text
from escd_shared.validation import validated

DEMO = Path(__file__).with_name("demo.toml")

_SOURCES = {"aer": "aer.source:AerSource", "ibm": "ibm.source:IbmSource"}
"""Within `escd_lab.sources`. They import Qiskit, so they load on demand."""


class _Lab(Config):
    streams: list[dict[str, Any]]


def load(path: Path, declared_order: Collection[str] = ()) -> list[Source]:
    text = read_text(path)
    try:
        return parse(text, path.parent, declared_order)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def parse(text: str, folder: Path, declared_order: Collection[str] = ()) -> list[Source]:
    """`folder` is where relative paths start.

    The streams named in `declared_order` were archived without following their measurements.
    """
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}{_lookalike(text, error)}") from None
    if not isinstance(document.get("streams"), list):
        raise InputError("start each stream with the line [[streams]], and give it a name")
    sources: dict[str, Source] = {}
    for position, table in enumerate(validated(_Lab, document).streams):
        if str(table.get("name")).strip() in declared_order:
            table.setdefault("follow_measurements", False)
        try:
            source = _configured(table, folder)
            if sources.setdefault(source.name, source) is not source:
                raise InputError(f"an earlier stream is also called {source.name}", "name")
        except InputError as error:
            raise error.within(f"streams[{position}]") from None
    return list(sources.values())


def _lookalike(text: str, error: Exception) -> str:
    """Name the culprit if it only looks like a space or a quote, as in text pasted from a page."""
    place = re.search(r"line (\d+), column (\d+)", str(error))
    found = place and text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
    if not found or found.isascii():
        return ""
    return f"; replace the {unicodedata.name(found, 'odd character').lower()} there"


def _configured(table: dict[str, Any], folder: Path) -> Source:
    kind = table.pop("source", "aer")
    name = _SOURCES.get(str(kind).strip().lower())
    if name is None:
        raise InputError(f"use {' or '.join(_SOURCES)}, not {excerpt(kind)}", "source")
    source: Source = pkgutil.resolve_name(f"escd_lab.sources.{name}")(table, folder)
    return source
