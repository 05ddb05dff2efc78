"""A study's results as CSV files and as text."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any, NamedTuple

from escd_studies.cell import Cell, Run
from escd_studies.summary import Summary

Case = tuple[str, Callable[[int, int], Any]]
"""A table's title, and what makes one of its rows from a seed and a number of runs."""


def rows_of(
    cases: Sequence[Case], seed: int, runs: int, report: Callable[[float], None]
) -> dict[str, list[Any]]:
    found: dict[str, list[Any]] = {}
    for done, (table, case) in enumerate(cases, 1):
        found.setdefault(table, []).append(case(seed, runs))
        report(done / len(cases))
    return found


def write_runs(path: Path, cells: Sequence[Cell]) -> None:
    rows = (
        (cell.panel.title, cell.case, cell.method, index, *vars(run).values())
        for cell in cells
        for index, run in enumerate(cell.runs)
    )
    _write(path, ["panel", "case", "method", "run", *(each.name for each in fields(Run))], rows)


def write_summary(path: Path, summaries: Sequence[Summary]) -> None:
    _write(path, [each.name for each in fields(Summary)], map(astuple, summaries))


def write_named(path: Path, rows: Sequence[NamedTuple]) -> None:
    _write(path, list(rows[0]._fields), rows)


def _write(path: Path, header: list[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for row in rows:
            writer.writerow(f"{each:.6g}" if isinstance(each, float) else each for each in row)


def described(cells: Sequence[Cell], summaries: Sequence[Summary]) -> Iterator[str]:
    """A table for each panel, without the columns that it has no use for."""
    for panel in dict.fromkeys(cell.panel for cell in cells):
        rows = [_row(each) for each in summaries if each.panel == panel.title]
        cases = [row["case"] for row in rows]
        rows.sort(key=lambda row: cases.index(row["case"]))
        header = {name: name for name in rows[0]} | {"case": panel.axis or "case"}
        widths = {
            name: max(len(row[name]) for row in (header, *rows))
            for name in header
            if any(row[name] for row in rows)
        }
        yield panel.title
        for row in (header, *rows):
            yield "".join(f"  {row[name]:{width}}" for name, width in widths.items()).rstrip()
        yield ""


def _row(s: Summary) -> dict[str, str]:
    ratio = _with_error(s.ratio, s.ratio_stderr, 3)
    return {
        "case": s.case,
        "method": s.method,
        "runs": str(s.runs),
        "early": str(s.early),
        "capped": str(s.capped),
        "mean rounds": ("≥ " if s.capped else "") + _with_error(s.mean, s.mean_stderr, 1),
        "median": _with_error(s.median, None, 0),
        "planned": _with_error(s.planned, None, 0),
        "ratio": ratio and f"{ratio} × {s.versus}",
        "suspect right": _with_error(s.suspect_right, s.suspect_right_stderr, 3),
        "changepoint error ÷ delay": _with_error(
            s.changepoint_error, s.changepoint_error_stderr, 3
        ),
    }


def _with_error(value: float | None, stderr: float | None, decimals: int) -> str:
    return " ± ".join(f"{each:.{decimals}f}" for each in (value, stderr) if each is not None)
