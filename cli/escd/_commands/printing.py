"""Replies as tables, lines or JSON. Users' text is printed, never obeyed by the terminal."""

import json
import sys
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import BaseModel


def printable(value: object) -> str:
    """One line, with control and direction characters spelt out."""
    match value:
        case None:
            return "-"
        case float():
            return f"{value:.4g}"
        case datetime():
            return value.astimezone().isoformat(" ", "seconds")
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(value))


def say(line: str) -> None:
    print(printable(line), flush=True)


def note(line: str) -> None:
    """For the person at the terminal, and not for a pipe."""
    print(f"escd: {printable(line)}", file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def table(rows: Sequence[Mapping[str, object]], if_empty: str = "") -> None:
    """The keys are the headings. A column with nothing in it is left out."""
    if not rows:
        note(if_empty)
        return
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    _aligned([[key.upper() for key in keys], *([row[key] for key in keys] for row in rows)])


def fields(values: Mapping[str, object]) -> None:
    _aligned([[key, value] for key, value in values.items() if value is not None])


def as_json(reply: "BaseModel | Sequence[BaseModel]") -> None:
    """As REST has it, with a list in one page."""
    if isinstance(reply, Sequence):
        document = {"items": [item.model_dump(mode="json") for item in reply], "next": None}
    else:
        document = reply.model_dump(mode="json")
    print(json.dumps(document, indent=2))


def _aligned(rows: Sequence[Sequence[object]]) -> None:
    from rich.cells import cell_len

    lines = [[printable(value) for value in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = zip(line, widths, strict=True)
        print("  ".join(cell + " " * (width - cell_len(cell)) for cell, width in cells).rstrip())
