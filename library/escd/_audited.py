"""The one offline audit of settings, and records that are audited once something needs that."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from escd._record_files.file import NamedError
from escd._record_files.record_file import RecordFile, coalesced, rounds_at_once
from escd._record_files.sources import parts_of, paths_in
from escd._shots import records as public
from escd._shots.options import Options
from escd._shots.run import Assumed
from escd_core.measurement.purity import NotRandomError
from escd_core.observables.observable import Observable
from escd_shared.arrays import Bytes
from escd_shared.audit import SettingAudit
from escd_shared.batch import rounds_per_batch
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape
from escd_shared.text import listed_names

_LEAST_ROUNDS_AHEAD = 64
_BASES_NAMED = 4
_LIMITS = (
    "an observable with one basis, such as a Pauli, keeps its false-alarm bound on any settings; "
    "others lose it, and their estimates are unreliable"
)


class _Audit:
    """It judges as the lab would, had the records been appended."""

    def __init__(self, shape: Shape) -> None:
        self.fault: str | None = None
        """As of the last judgement. One that later fades still counts."""

        self._audit, self._most = SettingAudit(shape), rounds_per_batch(shape) // 2
        self._waiting: list[Records] = []
        self._added = self._judged = 0

    def add(self, records: Records) -> None:
        """Far into an export, its many small batches are judged together."""
        self._waiting.append(records)
        self._added += records.rounds
        if self._added - self._judged > min(self._judged // 8, self._most):
            self.judge()

    def judge(self) -> str | None:
        """On all the records so far, since more of them give a better explanation."""
        if self._waiting:
            self._audit.add(Records.concatenate(self._waiting))
            self.fault = self._audit.fault() or self.fault
        self._waiting, self._judged = [], self._added
        return self.fault


def as_the_lab_would(
    file: RecordFile, allow_nonrandom: bool, warn: Callable[[str], None]
) -> Iterator[public.Records]:
    """A file's pieces. At their end, settings that are neither random nor chosen are refused."""
    audit, shape = None, None
    for piece in file.pieces():
        piece.require_shape(shape := shape or piece.shape)
        if not piece.chosen:
            audit = audit or _Audit(shape)
            audit.add(piece)
        yield piece
    if audit and (fault := audit.judge()):
        if not allow_nonrandom:
            raise NamedError(
                f"{file.path}: {fault}. To go on, pass --allow-nonrandom (allow_nonrandom=True): "
                f"{_LIMITS}"
            )
        warn(f"{fault}. Going on as asked: {_LIMITS}")


def _each_part(records: object) -> Iterator[Records]:
    """Of one thing that `read_records` takes, or of an iterable of them."""
    for part in parts_of(records):
        if isinstance(part, Records):
            yield part
        elif isinstance(part, RecordFile):
            yield from coalesced(part.pieces())
        else:
            listed = not any(path.is_dir() for path in paths_in(part))
            with RecordFile(part, Options(in_given_order=listed)) as file:
                pieces = coalesced(file.pieces())
                # A reader may stop early, and only a lone source is then read to its end.
                yield from pieces if part is records else list(pieces)
            for warning in file.warnings:
                warnings.warn(warning, stacklevel=3)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class AuditedRecords:
    """Iterate once. `complain` is told of a result that rests on settings which are not random.

    Files are read and judged to their end, wherever their reader stops.
    """

    def __init__(self, records: Any, complain: Callable[[str], None] = _warn) -> None:
        parts = _each_part(records)
        first = next(parts, None)
        if not isinstance(first, Records):
            raise InputError(
                f"expected Records, such as read_records returns, not {excerpt(records)}",
                "records",
            )
        self.shape, self.chosen, self.layout = first.shape, first.chosen, first.layout
        self.first_index: int = getattr(first, "first_index", 0)
        self.assumed: Assumed = getattr(first, "assumed", None)
        self._rounds = rounds_at_once(first.shape)
        self.opening = first[: self._rounds * self.shape.shots_per_setting]
        self._declared = "the settings were chosen, not drawn at random" if first.chosen else None
        self._complain = complain
        self._of_files = not isinstance(records, Records) and parts_of(records) is not records
        self._pieces: Iterator[Records] = (
            p for part in chain([first], parts) for p in part.split(self._rounds)
        )
        self._ahead: list[Records] = []
        self._audit: _Audit | None = None

    @classmethod
    def of(cls, records: Any) -> Self:
        return records if isinstance(records, cls) else cls(records)

    def require_all_circuits(self, observables: Sequence[Observable]) -> None:
        """Observables that were written for one circuit would leave out all the others."""
        circuits = self.layout.circuits if self.assumed == "different circuits" else ()
        columns = (column for each in observables for column in each.operator.qubits)
        if circuits[1:] and max(columns, default=circuits[0].bits) < circuits[0].bits:
            raise InputError(
                f"the records have {len(circuits)} circuits, and the observables are on the first "
                "alone. If it is one circuit repeated, pass --circuits interleaved (circuits= in "
                "read_records). If they differ, pass --circuits side-by-side, in which the next "
                f"one's qubits begin at {circuits[0].bits}"
            )

    @property
    def fault(self) -> str | None:
        fault = (self._audit.judge() if self._audit else None) or self._declared
        return f"{self._pattern}: {fault}" if fault and self._pattern else fault

    @cached_property
    def _pattern(self) -> str | None:
        return _alternation(self.opening)

    def begin_randomly(self) -> bool:
        """Audit from now on, and judge a fixed number of rounds ahead, however they are cut."""
        if not self.chosen:
            self._audit, wanted = _Audit(self.shape), max(self._rounds, _LEAST_ROUNDS_AHEAD)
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
