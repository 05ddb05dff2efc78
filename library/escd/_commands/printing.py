"""Replies as tables, lines or JSON. Users' text is printed, never obeyed by the terminal."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Any

from escd_shared.text import one_line

if TYPE_CHECKING:
    from pydantic import BaseModel

_TABLE_BYTES_IN_MEMORY = 4 << 20


def printable(value: object) -> str:
    """One line, with control and direction characters spelt out."""
    match value:
        case None:
            return "-"
        case float():
            return f"{value:.4g}"
        case datetime():
            return value.astimezone().isoformat(" ", "seconds")
    return one_line(str(value))


def say(*lines: str) -> None:
    print("\n".join(map(printable, lines)), flush=True)


def note(line: str) -> None:
    """For the person at the terminal, and not for a pipe."""
    print(f"escd: {printable(line)}", file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    for warning in warnings:
        note(f"warning: {warning}")


def table(rows: Iterable[Mapping[str, object]], if_empty: str = "") -> int:
    """The keys are the headings. A column with nothing in it is left out. Returns the row count."""
    from tempfile import SpooledTemporaryFile

    from rich.cells import cell_len

    widths: dict[str, int] = {}
    filled, count = set(), 0
    # The widths are known only at the end, and a long history must not fill the memory.
    with SpooledTemporaryFile(_TABLE_BYTES_IN_MEMORY, "w+") as kept:
        for row in rows:
            cells = {key: printable(value) for key, value in row.items()}
            widths = {k: max(widths.get(k, len(k)), cell_len(cell)) for k, cell in cells.items()}
            filled |= {key for key, value in row.items() if value is not None}
            kept.write(json.dumps(cells) + "\n")
            count += 1
        if not count:
            note(if_empty)
            return 0
        kept.seek(0)
        widths = {key: width for key, width in widths.items() if key in filled}
        _aligned([key.upper() for key in widths], widths.values())
        for cells in map(json.loads, kept):
            _aligned([cells[key] for key in widths], widths.values())
    return count


def fields(values: Mapping[str, object]) -> None:
    shown = {printable(key): printable(value) for key, value in values.items() if value is not None}
    width = max(map(len, shown), default=0)
    for line in shown.items():
        _aligned(line, (width, 0))


def as_json(reply: "BaseModel | Sequence[BaseModel] | dict[str, Any]") -> None:
    """As REST has it, with a list in one page."""
    if isinstance(reply, Sequence):
        items_as_json(reply)
    else:
        plain = reply if isinstance(reply, dict) else reply.model_dump(mode="json")
        print(json.dumps(plain, indent=2))


def items_as_json(items: "Iterable[BaseModel]") -> int:
    """One page, printed as the items come. Returns their number."""
    from textwrap import indent

    count, start = 0, '{\n  "items": ['
    for count, item in enumerate(items, 1):
        text = indent(json.dumps(item.model_dump(mode="json"), indent=2), "    ")
        print(start if count == 1 else ",", text, sep="\n", end="")
    print("\n  " if count else start, '],\n  "next": null\n}', sep="")
    return count


def _aligned(cells: Iterable[str], widths: Iterable[int]) -> None:
    from rich.cells import cell_len

    pairs = zip(cells, widths, strict=True)
    print("  ".join(cell + " " * (width - cell_len(cell)) for cell, width in pairs).rstrip())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Only a terminal sees the bar."""
    if not sys.stderr.isatty():
        yield lambda _share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
