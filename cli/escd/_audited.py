"""Records in pieces, whose settings are audited only once something needs them to be random."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain

from escd._record_files.audit import OfflineAudit
from escd._record_files.record_file import each_part
from escd_core.measurement.purity import NotRandomError
from escd_shared.errors import InputError, excerpt, listed_names
from escd_shared.records import Records

_RECORDS_AT_ONCE = 1 << 16
_LEAST_ROUNDS_AHEAD = 64


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)


class AuditedRecords:
    """Iterate once. `complain` is told of a result that rests on settings which are not random.

    With `whole`, the verdict is also on the records that were left unread.
    """

    def __init__(
        self,
        records: Records | Iterable[Records],
        complain: Callable[[str], None] = _warn,
        *,
        whole: bool = False,
    ) -> None:
        parts = each_part(records)
        first = next(parts, None)
        if not isinstance(first, Records):
            raise InputError(
                f"expected Records, such as read_records returns, not {excerpt(records)}",
                "records",
            )
        self.shape, self.chosen = first.shape, first.chosen
        self._declared = "the settings were chosen, not drawn at random" if first.chosen else None
        self._complain, self._whole = complain, whole
        self._rounds = max(1, _RECORDS_AT_ONCE // first.shape.shots_per_setting)
        self._pieces: Iterator[Records] = (
            p for part in chain([first], parts) for p in part.split(self._rounds)
        )
        self._ahead: list[Records] = []
        self._audit: OfflineAudit | None = None

    @property
    def fault(self) -> str | None:
        return (self._audit.judge() if self._audit else None) or self._declared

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
        """Adds the audit's finding, which has the cure, to a refusal of a purity."""
        try:
            yield
        except NotRandomError as error:
            raise InputError(f"{error.reason}; but {self.fault}", error.field) from None

    def verdict(self, names: Sequence[str], consequence: str) -> str | None:
        """The warning for the observables that needed random settings, if they had none."""
        for piece in self._pieces if names and self._whole else ():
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
