"""The one offline audit of settings, and records that are audited once something needs that."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from typing import Any, Self

import numpy as np

from escd._record_files.record_file import RecordFile, coalesced, evenly, rounds_at_once
from escd._record_files.sources import parts_of, paths_in
from escd._shots.options import Options
from escd._shots.run import Assumed
from escd_core.observables.not_random import NotRandomError
from escd_core.observables.observable import Observable
from escd_shared.arrays import Bytes
from escd_shared.audit import SettingAudit
from escd_shared.batch import rounds_per_batch
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape

_LEAST_ROUNDS_AHEAD = 64
_BASES_NAMED = 4


class Audit:
    """It judges as the lab would, had the records been appended."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        self._fault: str | None = None
        """As of the last judgement. One that later fades still counts."""

        self._audit, self._most = SettingAudit(shape), rounds_per_batch(shape) // 2
        self._waiting: list[Records] = []
        self._added = self._judged = 0
        self._one_basis_each = shape.ensemble == "local" and shape.shots_per_setting > 1

    def add(self, records: Records) -> None:
        """Far into an export, its many small batches are judged together."""
        self._waiting.append(records)
        self._added += records.rounds
        if self._one_basis_each:
            self._one_basis_each = bool((records.settings == records.settings[:, :1]).all())
        if self._added - self._judged > min(self._judged // 8, self._most):
            self.judge()

    def judge(self) -> str | None:
        """On all the records so far, since more of them give a better explanation."""
        if self._waiting:
            self._audit.add(Records.concatenate(self._waiting))
            self._fault = self._audit.fault() or self._fault
        self._waiting, self._judged = [], self._added
        return self._fault

    @property
    def is_grouped(self) -> bool:
        """A few circuits such as XX, YY and ZZ are too few for the audit, but hardly random."""
        return self._one_basis_each and self._added * (self.shape.qubits - 1) >= 3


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


class AuditedRecords:
    """Iterate once."""

    def __init__(self, records: Any) -> None:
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
        self._of_files = not isinstance(records, Records) and parts_of(records) is not records
        self._pieces: Iterator[Records] = (
            p for part in chain([first], parts) for p in part.split(self._rounds)
        )
        self._ahead: Records | None = None
        self._audit: Audit | None = None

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
        if not fault and self._audit and self._audit.is_grouped:
            fault = "each of its circuits measures all the qubits in one basis"
        return f"{self._pattern}: {fault}" if fault and self._pattern else fault

    @property
    def warning(self) -> str | None:
        """If random settings only look otherwise, since their shots were not declared as rounds."""
        fault = self._audit.judge() if self._audit else None
        if not fault or "each setting is repeated" not in fault:
            return None
        return None if self._pattern or self.opening.boundaries is not None else fault

    @cached_property
    def _pattern(self) -> str | None:
        return _alternation(self.opening)

    def begin_randomly(self) -> bool:
        """Audit from now on. Pieces then have one length, and each is judged before it is given."""
        if not self.chosen and self._audit is None:
            self._audit = Audit(self.shape)
            self._pieces = evenly(self._pieces, max(self._rounds, _LEAST_ROUNDS_AHEAD))
            if ahead := next(self._pieces, None):
                self._ahead = self._judged(ahead)
        return self.fault is None

    def __iter__(self) -> Iterator[Records]:
        if self._ahead:
            yield self._ahead
        yield from map(self._judged, self._pieces)

    @contextmanager
    def explaining(self) -> Iterator[None]:
        """Adds the audit's finding, which has the cure, to a refusal of settings."""
        try:
            yield
        except NotRandomError as error:
            raise error.because(self.fault) from None

    def finish(self) -> None:
        """Read files to their end, since damage there puts the rest in doubt."""
        deque(self._pieces if self._of_files else (), maxlen=0)

    def _judged(self, piece: Records) -> Records:
        if self._audit is not None and piece.shape == self.shape:
            self._audit.add(piece)
            if piece.chosen:
                self._declared = "some settings were chosen, not drawn at random"
        return piece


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
