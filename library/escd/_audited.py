"""Records in pieces, whose settings are audited only once something needs them to be random."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from escd._record_files.audit import OfflineAudit
from escd._record_files.piece import ScanOf
from escd._record_files.record_file import each_part, rounds_at_once
from escd._record_files.sources import paths_in
from escd_core.measurement.purity import NotRandomError
from escd_shared.arrays import Bytes
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records
from escd_shared.text import listed_names

_LEAST_ROUNDS_AHEAD = 64
_BASES_NAMED = 4


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class AuditedRecords:
    """Iterate once. `complain` is told of a result that rests on settings which are not random.

    Files are read and judged to their end, wherever their reader stops.
    """

    def __init__(
        self,
        records: Records | Iterable[Records],
        complain: Callable[[str], None] = _warn,
        *,
        of_files: bool = False,
        for_scan: ScanOf | None = None,
    ) -> None:
        parts = each_part(records, for_scan)
        first = next(parts, None)
        if not isinstance(first, Records):
            raise InputError(
                f"expected Records, such as read_records returns, not {excerpt(records)}",
                "records",
            )
        self.shape, self.chosen, self.layout = first.shape, first.chosen, first.layout
        self.first_index: int = getattr(first, "first_index", 0)
        self._rounds = rounds_at_once(first.shape)
        self._opening = first[: self._rounds * self.shape.shots_per_setting]
        self._declared = "the settings were chosen, not drawn at random" if first.chosen else None
        self._complain, self._of_files = complain, of_files or bool(paths_in(records))
        self._pieces: Iterator[Records] = (
            p for part in chain([first], parts) for p in part.split(self._rounds)
        )
        self._ahead: list[Records] = []
        self._audit: OfflineAudit | None = None

    @classmethod
    def of(cls, records: Any, for_scan: ScanOf | None = None) -> Self:
        return records if isinstance(records, cls) else cls(records, for_scan=for_scan)

    @property
    def fault(self) -> str | None:
        fault = (self._audit.judge() if self._audit else None) or self._declared
        return f"{self._pattern}: {fault}" if fault and self._pattern else fault

    @cached_property
    def _pattern(self) -> str | None:
        return _alternation(self._opening)

    def begin_randomly(self) -> bool:
        """Audit from now on, and judge a fixed number of rounds ahead, however they are cut."""
        if not self.chosen:
            self._audit, wanted = OfflineAudit(self.shape), max(self._rounds, _LEAST_ROUNDS_AHEAD)
            ahead, rest = [], []
            while wanted > 0 and (piece := next(self._pieces, None)):
                records = wanted * self.shape.shots_per_setting
                ahead.append(piece[:records])
                rest, wanted = list(piece[records:].split(self._rounds)), wanted - piece.rounds
            self._ahead, self._pieces = ahead, chain(rest, self._pieces)
            if ahead:
                self._judge(Records.concatenate(ahead))
        return self.fault is None

    def __iter__(self) -> Iterator[Records]:
        yield from self._ahead
        for piece in self._pieces:
            self._judge(piece)
            yield piece

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Adds the audit's finding, which has the cure, to a refusal of settings."""
        try:
            yield
        except NotRandomError as error:
            raise InputError(f"{error.reason}; but {self.fault}", error.field) from None

    def verdict(self, names: Sequence[str], consequence: str) -> str | None:
        """The warning for the observables that needed random settings, if they had none."""
        for piece in self._pieces if self._of_files else ():
            self._judge(piece)
        if self.fault is None or not names:
            return None
        self._complain(message := f"{self.fault}. So {consequence.format(listed_names(names))}")
        return message

    def _judge(self, piece: Records) -> None:
        if self._audit is not None and piece.shape == self.shape:
            self._audit.add(piece)
            if piece.chosen:
                self._declared = "some settings were chosen, not drawn at random"


def _alternation(records: Records) -> str | None:
    """Such as "its circuits alternate X and Z", if a few settings take turns."""
    settings = records.settings
    if records.shape.ensemble != "local" or not len(settings):
        return None
    runs = settings[np.append(True, (settings[1:] != settings[:-1]).any(axis=1))]
    for period in range(2, min(_BASES_NAMED, len(runs) // 2) + 1):
        if np.array_equal(runs[period:], runs[:-period]):
            *first, last = (_letters(row) for row in runs[:period])
            return f"its circuits alternate {', '.join(first)} and {last}"
    return None


def _letters(setting: Bytes) -> str:
    label = "".join("XYZ"[code] for code in setting[::-1])
    return label[0] if len(set(label)) == 1 else excerpt(label, 20)
