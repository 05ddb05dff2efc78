"""The times in a column, or under a key."""

import math
import re
import time
import warnings
from array import array
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from escd._record_files.column_names import is_timestamp
from escd._shots.options import Options
from escd_shared.errors import InputError, excerpt
from escd_shared.times import Moments, dates, seconds_of

_CLOCK = re.compile(r"([0-9]{1,2}):([0-5][0-9])(?::([0-5][0-9](?:[.,][0-9]+)?))? ?([ap]m)?", re.I)
_DAY_AND_MONTH = re.compile(r"([0-9]{1,2})([/.-])([0-9]{1,2})\2([0-9]{4}|[0-9]{2})(?![0-9])(.*)")
_EARLIEST, _LATEST = 1e9, 9e9
_YEAR, _SECOND = 366 * 86_400, np.timedelta64(1, "s")


class _Cell(NamedTuple):
    kind: str
    seconds: float
    day_first: float = math.nan
    """Where a date can be read in two ways, `seconds` has the month first. NaN if impossible."""


class TimeColumn:
    """It takes a column's cells one at a time, and keeps only their values."""

    def __init__(self, name: str) -> None:
        self._name, self._readings = name, (array("d"), array("d"))
        self._first: tuple[str, str, str] | None = None
        self._text, self._cell = "", _parsed("")

    def add(self, columns: Sequence[Sequence[str]], place: Callable[[int], str]) -> None:
        """A time's cells, or a date's and a time of day's. `place` names a row."""
        for row, cells in enumerate(zip(*columns, strict=True)):
            self._add(cells, row, place)

    def _add(self, cells: Sequence[str], row: int, place: Callable[[int], str]) -> None:
        if self._first and (seconds := _plainly(cells, self._first[0])) is not None:
            self._readings[0].append(seconds)
            self._readings[1].append(seconds)
            return
        cells = [" ".join(cell.split()).strip("'\u200b\ufeff\x1a") for cell in cells]
        text = " ".join(cells) if _CLOCK.match(cells[-1]) else cells[-1]
        if text != self._text:
            self._text, self._cell = text, _parsed(text)
        kind, first, top = self._first = self._first or (self._cell.kind, text, place(row))
        if self._cell.kind != kind:
            both = f"{excerpt(text)} is {self._cell.kind}", f"{excerpt(first)} is {kind}"
            odd, usual = both[::-1] if kind == "no time" else both
            raise InputError(
                f"in the column {excerpt(self._name)}, {odd}, but {usual}, so the rows' order is "
                "not known. Write all times alike, or rename the column to keep the file's order",
                top if kind == "no time" else place(row),
            )
        self._readings[0].append(self._cell.seconds)
        self._readings[1].append(self._cell.day_first)

    def moments(self, options: Options) -> Moments | None:
        kind, first, _ = self._first or ("no time", "", "")
        seconds, day_first = map(np.array, self._readings)
        name = f"the column {excerpt(self._name)}"
        if kind == "no time":
            if first and first != "None":
                options.warn(f"{name} holds no times that can be read, so it was passed over")
            return None
        if kind.startswith("a date"):
            if "no zone" in kind:
                options.note("its times name no zone, so they were taken to be in UTC")
            return dates(_one_reading(seconds, day_first, f"in {name}, {excerpt(first)}"))
        # A spreadsheet's 1.77E+09 has lost too much to be a date.
        if kind == "a number" and not re.fullmatch(r"[0-9][.,][0-9]{0,8}[eE].*", first):
            seconds = unix_or_relative(seconds)
        return _unless_durations(self._name, seconds, options)


def is_date(text: str) -> bool:
    return _parsed(text).kind.startswith("a date")


def moments_of_array(name: str, values: Moments, options: Options) -> Moments | None:
    if values.dtype.kind == "U":
        column = TimeColumn(name)
        column.add([values.tolist()], lambda number: f"{name}[{number}]")
        return column.moments(options)
    dated = values.dtype.kind == "M"
    seconds = (values.astype("M8[us]") - np.datetime64(0, "us")) / _SECOND if dated else values
    wrong = ~((seconds > 0) & (seconds < _LATEST)) if dated else ~np.isfinite(seconds)
    if wrong.any():
        raise InputError(f"{values[wrong][0]} is no time", f"{name}[{wrong.argmax()}]")
    return dates(seconds) if dated else _unless_durations(name, unix_or_relative(seconds), options)


def _unless_durations(name: str, moments: Moments, options: Options) -> Moments | None:
    """Numbers that rise and fall may be durations, or times of day that pass midnight."""
    if moments.dtype.kind == "M":
        return moments
    steps = np.diff(moments)
    if is_timestamp(name) or not steps.min(initial=0) < 0 < steps.max(initial=0):
        options.note(
            f"{excerpt(name)} holds no dates, so it gives only the order and a plot's axis"
        )
        return moments
    options.warn(
        f"{excerpt(name)} holds no dates, and both rises and falls, so the file's order was kept. "
        "If it says when the shots were taken, name it timestamp"
    )
    return None


def unix_or_relative(numbers: Moments) -> Moments:
    """Dates, if they are all recent Unix times in s, ms, µs or ns."""
    for unit in (1, 1e3, 1e6, 1e9):
        if _EARLIEST <= numbers.min() / unit <= numbers.max() / unit < time.time() + _YEAR:
            return dates(numbers / unit)
    return numbers.astype(float)


def _one_reading(month_first: Moments, day_first: Moments, example: str) -> Moments:
    possible = [each for each in (month_first, day_first) if not np.isnan(each).any()]
    if not possible or not np.array_equal(possible[0], possible[-1]):
        raise InputError(
            f"{example} may have the day or the month first; write dates as 2026-01-31, or rename "
            "the column to keep the file's order"
        )
    return possible[0]


def _plainly(cells: Sequence[str], kind: str) -> float | None:
    """The quick way, for a plain number or an ISO date of the column's `kind`."""
    try:
        if kind == "a number":
            return value if math.isfinite(value := float(cells[-1])) else None
        moment = datetime.fromisoformat(cells[-1])
    except ValueError:
        return None
    plain = kind == _kind_of(moment) and "-" in cells[-1][:5]
    return seconds if plain and 0 < (seconds := seconds_of(moment)) < _LATEST else None


def _kind_of(moment: datetime) -> str:
    return "a date with a zone" if moment.tzinfo else "a date with no zone"


def _parsed(text: str) -> _Cell:
    # Marks between thousands, or else a decimal comma.
    grouped = re.fullmatch(r"([0-9]{1,3}(?:([,.'’ ])[0-9]{3})(?:\2[0-9]{3})+)([.,][0-9]*)?", text)
    number = re.sub(r"\D", "", grouped[1]) + (grouped[3] or "") if grouped else text
    try:
        if math.isfinite(value := float(number.replace(",", ".").replace("−", "-"))):
            return _Cell("a number", value)
    except ValueError:
        pass
    if clock := _CLOCK.fullmatch(text):
        hours, half = int(clock[1]), (clock[4] or "").lower()
        hours = hours % 12 + 12 * (half == "pm") if half else hours
        seconds = float((clock[3] or "0").replace(",", "."))
        return _Cell("a time of day", 3600 * hours + 60 * int(clock[2]) + seconds)
    readings = [text, text]
    if found := _DAY_AND_MONTH.fullmatch(text):
        a, mark, b, year, rest = found.groups()
        year = year if len(year) == 4 else f"20{year}"
        readings = [f"{year}-{m:0>2}-{d:0>2}{rest}" for m, d in ((a, b), (b, a))]
        readings = [readings[1]] * 2 if mark == "." else readings
    moments = {reading: _date(reading) for reading in readings}
    if not (known := [each for each in moments.values() if each]):
        return _Cell("no time", math.nan)
    kind = _kind_of(known[0])
    return _Cell(kind, *(seconds_of(m) if (m := moments[r]) else math.nan for r in readings))


def _date(text: str) -> datetime | None:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        # Left to itself, the parser would make up a year, or swap a day and a month.
        if not re.match(r"[0-9]{4}([/.-])(0?[1-9]|1[0-2])\1|(?=.*[0-9]{4}).*[A-Za-z]{3}", text):
            return None
        from dateutil import parser

        try:
            # It only warns of a zone that it does not know.
            with warnings.catch_warnings(action="error"):
                moment = parser.parse(text, default=datetime(1970, 1, 1))
            moment.utcoffset()
        except (ValueError, ArithmeticError, Warning):
            return None
    return moment if 0 < seconds_of(moment) < _LATEST else None
