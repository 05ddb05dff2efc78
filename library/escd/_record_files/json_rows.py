"""JSON objects that are the rows of a table."""

from typing import Any

import numpy as np

from escd._record_files import tables
from escd._record_files.cells import Header, Rows
from escd._record_files.column_names import column_named, is_like
from escd._record_files.count_table import OUTCOME
from escd._record_files.file import File
from escd._shots.jobs import Job
from escd_shared.errors import InputError, excerpt

ASIDE = (
    "(.* )?(metadata|header|timestamps|probabilities)|params?|parameters|config|options|request"
    "|source|couplings?( map)?|connectivity|(qubit )?mapping|(initial |final )?layout"
    "|(measured |physical )?qubits|edges|pairs|quasi dists"
)
"""The words of keys that hold no shots, though they may hold lists of numbers."""


def row_of(item: Any) -> dict[str, Any] | None:
    """If it is one shot, one count, or all of a circuit's counts."""
    match item:
        case [str(basis), dict(counts)]:
            return {"basis": basis, "counts": counts}
        case dict() if not any(
            is_like(k, "measure.*keys|(measured|physical) qubits") for k in item
        ):
            flat = {key: own for key, own in item.items() if not isinstance(own, dict | list)}
            inner = [key for key in item if key not in flat and not is_like(key, ASIDE)]
            if item and flat == item and all(map(OUTCOME.fullmatch, item)):
                return {"counts": item}
            if len(inner) == 1 and is_like(inner[0], "counts") and row_of(item[inner[0]]):
                named = {"circuit": flat.pop("name")} if "name" in flat else {}
                return named | flat | {"counts": item[inner[0]]}
            at = column_named(list(flat), "bits")
            if at is not None and (not inner or isinstance(list(flat.values())[at], str)):
                return flat
    return None


def table_of(rows: list[dict[str, Any]], of_counts: bool = False) -> tuple[list[str], Rows]:
    def cell(value: Any, name: str) -> Any:
        if of_counts and name == "counts" and isinstance(value, dict):
            return value
        return "" if value is None else str(value)

    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = [[cell(row.get(name), name) for row in rows] for name in names]
    return names, Rows(np.arange(1, len(rows) + 1), columns, "item")


def jobs_of(items: list[Any], file: File) -> list[Job]:
    """The first of them is a row."""
    rows = [row_of(item) or item for item in items]
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise InputError(f"{excerpt(row)} is no record", f"item {number}")
    names, table = table_of(rows, of_counts := isinstance(rows[0].get("counts"), dict))
    return tables.jobs_of(Header("counts" if of_counts else "strings", names), [table], file)
