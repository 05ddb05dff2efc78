"""A table of readings that are not shots, such as daily T1s: a time, and a column for each series
or columns that name it."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from operator import ne

import numpy as np

from escd._record_files import column_names as named
from escd._record_files.cells import Rows
from escd._record_files.row_marks import Labels, Marking, label_of
from escd._record_files.time_column import is_date
from escd._shots.options import Options
from escd._shots.ordering import groups_of
from escd_shared.arrays import Floats
from escd_shared.errors import InputError, excerpt
from escd_shared.text import listed_names
from escd_shared.times import Moments

_GAP = re.compile(r"|-+|—|[-+]?nan|na|#?n/a|<na>|null|none|missing|[-+]?inf", re.IGNORECASE)
_NUMBER = re.compile(r"([-−+]?(?:[0-9][0-9.,'’ ]*|[.,][0-9]+)(?:[eE][-−+]?[0-9]+)?) ?(%|[^\W\d]*)")
_PART = "(physical )?(q|qb|qubits?|couplers?|pair|edge|control|target)"
_LABEL = (
    f"({_PART}|gate|site|atom|ion|device|backend|chip|series|name|label|quantity|parameter"
    "|property|metric|variable|observable|circuit|experiment|basis|units?)"
    "( (id|idx|index|no|number|name|label|[a-z]))?"
)
_UNIT = r"(\W*[(\[].*|[ _/]\w{1,3})?"
_ERROR = (
    "(.* )?(std|stds|sd|stdev|stderr|std (err|error|dev)|sem|sigma|unc|uncertainty|shots)( .*)?"
)


@dataclass(frozen=True)
class Series:
    times: Moments
    values: Floats
    qubits: tuple[int, ...]


Readings = dict[str, Series]
"""By name, with each one's readings as they are listed."""


def has_readings(names: Sequence[str], sample: Sequence[Sequence[str]]) -> bool:
    if not (timed := _time_columns(names, sample)) or not re.search("[0-9]", sample[timed[-1]][0]):
        return False
    others = (cells for at, cells in enumerate(sample) if at not in timed)
    return any(_NUMBER.fullmatch(cell) for cells in others for cell in cells)


def _time_columns(names: Sequence[str], columns: Sequence[Sequence[str]]) -> list[int]:
    """Dates make a time of any column."""
    dated = [] if is_date(names[0]) else [at for at, own in enumerate(columns) if is_date(own[0])]
    return named.time_columns(names) or dated[:1] or named.columns_like(names, "day|hour|t")[:1]


def read(names: Sequence[str], blocks: Iterable[Rows], options: Options) -> Readings:
    if not (listed := list(blocks)):
        raise InputError("it holds no readings")
    columns = [[c for rows in listed for c in rows.each(at, label_of)] for at in range(len(names))]
    rows = Rows(np.concatenate([each.lines for each in listed]), columns, listed[0].noun)
    marking = Marking(names, timed := _time_columns(names, columns))
    list(marking.of([rows]))
    if (times := marking.marks(options).times) is None:
        name = excerpt(names[timed[-1]])
        raise InputError(f"the column {name} gives no order; write dates, or name it timestamp")
    others = [at for at in range(len(names)) if at not in timed]
    labels = _label_columns(names, rows, others, times)
    measured = [at for at in others if at not in labels and _is_measured(names, rows, at)]
    if passed := [names[at] for at in others if at not in labels + measured and names[at]]:
        options.note(f"{listed_names(passed)} was taken to hold no readings")
    if not measured or len({names[at] for at in measured}) < len(measured):
        raise InputError("its columns of readings need a different name each")
    (groups := Labels(labels)).add(rows)
    codes = groups.codes()
    parts = [np.arange(len(times))] if codes is None else groups_of(codes)
    found: Readings = {}
    for at in measured:
        values = _numbers(names[at], rows, at)
        for own in parts:
            cells = {names[label]: columns[label][own[0]] for label in labels}
            part = ", ".join(f"{name} {cell}" for name, cell in cells.items() if cell)
            name = f"{names[at]} ({part})" if part else names[at]
            known = own[~np.isnan(values[own])]
            found[name] = Series(times[known], values[known], _qubits(names[at], cells))
    return found


def _label_columns(
    names: Sequence[str], rows: Rows, others: Sequence[int], times: Moments
) -> list[int]:
    """Those with such a name, and others that tell rows of one time apart or take turns."""
    texts = {at: set(rows.columns[at]) for at in others}
    whole = [
        at for at in others if not any(re.fullmatch(r"-?\d*[.,]\d*[1-9].*", c) for c in texts[at])
    ]
    moments = len(set(times))
    repeating = [at for at in whole if 2 * len(texts[at]) <= len(times) or moments == 1]
    known = [at for at in named.columns_like(names, _LABEL) if at in repeating]
    # A column such as q0 or "qubit 3" holds that qubit's readings.
    known = [at for at in known if not re.search("[0-9]", names[at]) or moments < len(times)]

    def distinct(columns: Sequence[int]) -> int:
        return len(set(zip(times.tolist(), *(rows.columns[at] for at in columns), strict=True)))

    labels, most = known, distinct(others)
    for at in repeating:
        cells = rows.columns[at]
        are_words = not any(_NUMBER.fullmatch(each) or _GAP.fullmatch(each) for each in texts[at])
        by_turns = are_words and 2 * sum(map(ne, cells, cells[1:])) > len(cells)
        so_far = distinct(labels)
        needed = so_far < most and distinct([*labels, at]) >= 1.5 * so_far
        if at not in labels and (needed or by_turns):
            labels = [*labels, at]
    return labels


def _is_measured(names: Sequence[str], rows: Rows, at: int) -> bool:
    """An index or an error bar is not, and nor is a remark."""
    name, cells = names[at], [cell for cell in rows.columns[at] if not _GAP.fullmatch(cell)]
    bare = re.sub(r"[ _-]*(err|error)([ _-]?bar)?(?![a-z])", "", name, flags=re.IGNORECASE)
    of_another = bare != name and any(re.fullmatch(re.escape(bare) + _UNIT, own) for own in names)
    counting = named.numbers_rows(cells) or named.numbers_rows(cells[::-1])
    if named.only_marks_rows(name) or named.is_like(name, _ERROR) or of_another or counting:
        return False
    return 2 * sum(_NUMBER.fullmatch(cell) is not None for cell in cells) >= len(cells)


def _numbers(name: str, rows: Rows, at: int) -> Floats:
    """A decimal comma shows in a cell that cannot be thousands."""
    found = [match for cell in set(rows.columns[at]) if (match := _NUMBER.fullmatch(cell))]
    if len(units := sorted({match[2] for match in found})) > 1:
        raise InputError(f"the column {excerpt(name)} mixes the units {excerpt(units)}; use one")
    texts = [match[1].strip() for match in found]
    commas = [text for text in texts if "," in text and "." not in text.rpartition(",")[2]]
    decimal = any(not re.fullmatch(r"[-−+]?[1-9][0-9]{0,2}(,[0-9]{3})+", text) for text in commas)
    if commas and not decimal and not any("." in text or text.count(",") > 1 for text in texts):
        raise InputError(
            f"in the column {excerpt(name)}, {excerpt(min(commas))} may be thousands or not; "
            "write numbers with a decimal point, and no commas"
        )
    return np.array(rows.each(at, partial(_number, name, decimal)))


def _number(name: str, decimal_comma: bool, cell: str) -> float:
    if _GAP.fullmatch(cell):
        return math.nan
    point = "," if decimal_comma else "."
    if match := _NUMBER.fullmatch(cell):
        text = re.sub(rf"(?<=[0-9])(?![{point}])[.,'’ ](?=[0-9]{{3}}(?![0-9]))", "", match[1])
        with suppress(ValueError):
            if not (decimal_comma and "." in text):
                return float(text.replace(point, ".").replace("−", "-"))
    raise InputError(f"in the column {excerpt(name)}, {excerpt(cell)} is no number like the others")


def _qubits(name: str, labels: dict[str, str]) -> tuple[int, ...]:
    parts = [labels[each] for each in labels if named.is_like(each, f"{_PART}( .*)?")]
    in_name = re.findall("(?<![a-z])(?:q|qb|qubit)[ _]?([0-9]{1,9})", name.lower())
    return tuple(sorted({*map(int, in_name + re.findall("[0-9]{1,9}", " ".join(parts)))}))


def joined(tables: Sequence[Readings]) -> Readings:
    """Those of several files."""
    if len({each.times.dtype for table in tables for each in table.values()}) > 1:
        raise InputError("some of its files have dates and others do not; read them apart")
    found: Readings = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        own = [table[name] for table in tables if name in table]
        times, values = [each.times for each in own], [each.values for each in own]
        found[name] = Series(np.concatenate(times), np.concatenate(values), own[0].qubits)
    return found
