"""Records or counts as JSON: a list of objects, or of bitstrings, or one such value a line."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from escd._record_files import count_table, csv_table, json_jobs, row_marks
from escd._record_files.count_columns import count_column
from escd._record_files.piece import Contents, Options
from escd._record_files.text_blocks import chunks
from escd._record_files.time_column import rank_of
from escd_shared.errors import InputError, excerpt

_FORM = (
    'records in JSON are a list such as [{"basis": "ZX", "bits": "01"}] or '
    '[{"basis": "ZX", "counts": {"01": 3, "11": 1}}]'
)
_START = re.compile(r'[\s\[]*\{|\s*\[\s*("|\[\s*"[^"]*"\s*,\s*\{|\[[\s\[]*([0-9]|true|false))')
_BLANKS = re.compile(r"[\s\ufeff\x1a]*")


def recognises(head: str) -> bool:
    return _START.match(head) is not None


def values(path: Path) -> list[Any]:
    """The file's JSON values, of which there may be several."""
    text = "".join(block.text for block in chunks(path)).replace("\xa0", " ")
    decoder, found, end = json.JSONDecoder(object_pairs_hook=_object), [], 0
    while (start := _BLANKS.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            raise InputError(f"not valid JSON: {error.msg}", f"line {error.lineno}") from None
        except InputError:
            raise
        except (RecursionError, ValueError):
            raise InputError("its JSON is nested too deeply, or has a huge number") from None
        found.append(value)
    return found


def read(path: Path, options: Options) -> Contents:
    found = values(path)
    if contents := json_jobs.read(found, options):
        return contents
    items = [item for value in found for item in _items(value)]
    rows = [(f"item {n}", row) for n, item in enumerate(items, 1) for row in _rows(item, n)]
    if not rows:
        raise InputError("the file holds no records")
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    basis, bits = (csv_table.columns_named(names, name) for name in ("basis", "bits"))
    if len(bits) != 1 or len(basis) > 1:
        raise InputError(f"this is a JSON object with the keys {excerpt(names)}; {_FORM}")
    table = [(place, [str(row.get(name, "")) for name in names]) for place, row in rows]
    count = count_column(names, [cells for _, cells in table])
    columns = count_table.Columns(names, basis[0] if basis else None, bits[0], count)
    return count_table.read(table, columns, options)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise InputError(f"an object has a key twice, so data would be lost; {_FORM}")
    return found


def _items(value: Any) -> list[Any]:
    if isinstance(value, dict) and all(re.fullmatch("[XYZxyz ]+", key) for key in value):
        return [list(pair) for pair in value.items()]
    return value if isinstance(value, list) else [value]


def _plain(key: str) -> str:
    """In lower case, but with the words of `endedAt` still apart."""
    return re.sub("(?<=[a-z])(?=[A-Z])", "_", key.strip()).lower()


def _holds_for_all_outcomes(key: str) -> bool:
    of_job = row_marks.label_columns([key])[0]
    return "bas" in key or "weight" in key or bool(of_job) or rank_of(key) is not None


def _rows(item: Any, number: int) -> Iterator[dict[str, Any]]:
    match item:
        case str():
            yield {"bits": item}
        case [str(basis), dict()]:
            yield from _rows({"basis": basis, "counts": item[1]}, number)
        case dict() if item and all(re.fullmatch("[01 ]+|0x[0-9a-f]+", key) for key in item):
            yield from _rows({"counts": item}, number)
        case dict():
            row = {_plain(key): value for key, value in item.items()}
            if not isinstance(counts := row.get("counts"), dict):
                yield row
                return
            del row["counts"]
            # The list gives the order, whatever else labels the circuit.
            shared = {key: row[key] for key in row if _holds_for_all_outcomes(key)}
            for bits, count in counts.items():
                yield shared | {"circuit": number - 1, "bits": bits, "count": count}
        case _:
            raise InputError(f"{excerpt(item)} is no record; {_FORM}", f"item {number}")
