"""A table with a row for each outcome and its count: circuits in order, or one tally."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from escd._record_files import spreadsheet_damage
from escd._record_files.count_columns import words_of
from escd._record_files.piece import Contents, Options, Piece
from escd_shared import characters, counts
from escd_shared.errors import InputError, excerpt
from escd_shared.records import MAX_SHOTS_PER_SETTING, Records

_LABEL = re.compile(
    "(circuit|round|setting|job|pub|run|batch|experiment)( (id|idx|index|no|number|name))?"
)
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}([,'’][0-9]{3})+")

Circuit = tuple[str, dict[str, int]]


class Row(NamedTuple):
    circuit: tuple[str, ...]
    basis: str
    bits: str
    shots: int


@dataclass(frozen=True)
class Columns:
    names: Sequence[str]
    basis: int | None
    bits: int
    count: int | None


def read(
    table: Iterable[tuple[str, Sequence[str]]], columns: Columns, options: Options
) -> Contents:
    """`table` has each row's place in the file, and its cells."""
    rows = _rows(table, columns, options)
    if not any(row.shots for row in rows):
        raise InputError("the file holds no records")
    if columns.count is None or _single_shots(rows):
        records = Records.from_shots([row.bits for row in rows], [row.basis for row in rows])
        return Contents("a table", iter([Piece(records, 1)]), takes_order=True)
    circuits = _labelled(rows) or _consecutive(rows)
    if circuits is None:
        records = _tally(rows)
        warning: str | None = (
            "it is a tally, in which the order of the shots is lost. They were shuffled, so an "
            "alarm cannot say when a change came; to keep the order, add a column `circuit`"
        )
    else:
        records = Records.from_counts(circuits, options.shots_per_setting)
        warning = _about_totals([sum(each.values()) for _, each in circuits], records)
    return Contents("counts", iter([Piece(records, 1)]), takes_order=True, warning=warning)


def _rows(
    table: Iterable[tuple[str, Sequence[str]]], columns: Columns, options: Options
) -> list[Row]:
    labels = [
        at for at, name in enumerate(columns.names) if _LABEL.fullmatch(" ".join(words_of(name)))
    ]
    order = slice(None, None, -1 if options.big_endian else 1)
    rows: list[Row] = []
    for place, cells in table:
        try:
            qubits = len(rows[0].basis) if rows else 0
            if columns.basis is None:
                basis = options.required_bases()[order]
                if len(basis) == 1:
                    # With no letters to give the width, lost zeros cannot be put back.
                    bits = spreadsheet_damage.plain(cells[columns.bits])
                    characters.check_bits(bits, qubits or len(bits))
                    basis *= len(bits)
            else:
                basis = spreadsheet_damage.plain(cells[columns.basis])
            characters.check_basis(basis, qubits)
            bits = spreadsheet_damage.bits_of(cells[columns.bits], len(basis)).zfill(len(basis))
            shots = 1 if columns.count is None else _count(cells[columns.count])
        except InputError as error:
            raise InputError(error.reason, place) from None
        circuit = tuple(normalize("NFKC", cells[at]).strip() for at in labels)
        rows.append(Row(circuit, basis.upper()[order], bits[order], shots))
    if len({row.basis for row in rows}) > 1:
        written = characters.bit_codes(characters.table([row.bits[order] for row in rows]))
        spreadsheet_damage.refuse_rounded(written, None, suspected=False)
    return rows


def _count(cell: str) -> int:
    text = spreadsheet_damage.plain(cell)
    if re.fullmatch(r"[1-9][0-9]{0,2}\.[0-9]{3}", text):
        raise InputError(f"the count {excerpt(text)} may be thousands or not; write only digits")
    text = re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text.replace(",", ".")
    try:
        value: float | str = float(text)
    except ValueError:
        value = cell
    return counts.whole_count(value)


def _single_shots(rows: Sequence[Row]) -> bool:
    """On many qubits every count may be 1, but a circuit's rows then share its label."""
    return all(row.shots == 1 for row in rows) and not _labelled(rows)


def _labelled(rows: Sequence[Row]) -> list[Circuit] | None:
    """The circuits, if labels tell them apart. Their rows may have been sorted by outcome."""
    found: dict[tuple[str, ...], Circuit] = {}
    for row in rows:
        basis, outcomes = found.setdefault(row.circuit, (row.basis, {}))
        if basis != row.basis or row.bits in outcomes:
            return None
        outcomes[row.bits] = row.shots
    labels = list(found)
    if all(re.fullmatch("[0-9]{1,18}", part) for label in labels for part in label):
        labels.sort(key=lambda label: [int(part) for part in label])
    return [found[label] for label in labels] if 1 < len(labels) < len(rows) else None


def _consecutive(rows: Sequence[Row]) -> list[Circuit] | None:
    """Runs of rows with one label and basis, if they look like whole circuits."""
    runs: list[Circuit] = []
    for before, row in zip([None, *rows], rows, strict=False):
        if not before or before[:2] != row[:2] or row.bits in runs[-1][1]:
            runs.append((row.basis, {}))
        runs[-1][1][row.bits] = row.shots
    if len(runs) > 1 and len({sum(each.values()) for _, each in runs}) == 1:
        return runs
    repeated = len({(row.basis, row.bits) for row in rows}) < len(rows)
    whole = len(rows) >= 1.5 * len(runs) > 1.5 and (repeated or _settings_repeat(rows))
    return runs if whole else None


def _tally(rows: Sequence[Row]) -> Records:
    """Shuffled, a tally of single shots on random settings is such a sequence again."""
    rows = sorted(rows)
    distinct = Records.from_shots([row.bits for row in rows], [row.basis for row in rows])
    shots = [row.shots for row in rows]
    order = counts.shuffled_rows(shots, [sum(shots)], distinct.shape.qubits)
    return replace(
        distinct,
        settings=distinct.settings[order],
        outcomes=distinct.outcomes[order],
        chosen=_settings_repeat(rows),
    )


def _settings_repeat(rows: Sequence[Row]) -> bool:
    """Whether far more pairs of shots share a setting than would if each had drawn its own."""
    totals: Counter[str] = Counter()
    for row in rows:
        totals[row.basis] += row.shots
    pairs = sum(math.comb(total, 2) for total in totals.values())
    expected = math.comb(totals.total(), 2) / 3 ** len(rows[0].basis)
    return len(totals) == 1 or bool(pairs > expected + 5 * math.sqrt(expected))


def _about_totals(totals: Sequence[int], records: Records) -> str | None:
    if len(records) < sum(totals):
        shots = records.shape.shots_per_setting
        return (
            f"{shots} shots of each circuit were kept, at random: {len(records)} of {sum(totals)}"
        )
    if not records.chosen or not np.ptp(records.settings, axis=0).any():
        return None
    fewest = min(MAX_SHOTS_PER_SETTING, *filter(None, totals))
    return (
        "its circuits cannot be rounds of one size, so each shot is a round and the settings "
        "count as chosen. That suits an observable with one basis; for others, pass "
        f"--shots-per-setting {fewest}, which keeps that many shots of each circuit"
    )
