"""A record file of any format as a stream of whole, audited rounds."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from numbers import Integral
from typing import Any, Literal, Self

from escd._progress import progress_line
from escd._record_files.audit import OfflineAudit
from escd._record_files.job_pieces import pieces_of
from escd._record_files.piece import Contents, Options, Piece, ScanOf, naming
from escd._record_files.rounds import in_rounds_of
from escd._record_files.sources import contents_of, name_of, parts_of, paths_in
from escd._shots import records as public
from escd._shots.jobs import Arrangement, checked_arrangement
from escd._shots.tables import basis_table
from escd_shared.batch import rounds_per_batch
from escd_shared.ensembles.local import MAX_QUBITS
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape

NONRANDOM_LIMITS = (
    "an observable with one basis, such as a Pauli, keeps its false-alarm bound on any settings; "
    "others lose it, and their estimates are unreliable"
)


def read_records(
    path: Any,
    *,
    shots_per_setting: int | None = None,
    qubit_order: Literal["little", "big"] = "little",
    allow_nonrandom: bool = False,
    bases: str | None = None,
    circuits: Arrangement | None = None,
    bits: int | None = None,
) -> public.Records:
    """All the records of a file, whose format is recognised by its content.

    A folder or a list of paths is one run. Jobs and rows that have times are put in their order.
    In place of a path it takes an open file, a DataFrame, PennyLane's `ClassicalShadow`, or a
    result of Mitiq, povm-toolbox or Qiskit's Sampler.

    `circuits` says how a job's circuits become records: "in-order", one after the other;
    "interleaved", shot 0 of each and then shot 1; or "side-by-side", one shot of each in a record.
    `bits` is the width of a shot, for Stim's b8 and dets and for hexadecimal outcomes.

    `bases` is a letter or a string, such as "Z" or "ZXY", in which every shot was measured. Rows of
    bits and a saved Sampler result need it. The records are then `chosen`, and are not audited.

    With `shots_per_setting=k`, each k consecutive records are one round; an export knows its own.
    `qubit_order="big"` reads a CSV in which qubit 0 is leftmost. Settings that are plainly not
    uniform and independent raise `InputError`, as a bad row does, unless `allow_nonrandom` is set.
    """
    file = RecordFile(
        path,
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        allow_nonrandom=allow_nonrandom,
        bases=bases,
        circuits=circuits,
        bits=bits,
    )
    with progress_line() as show:
        file.report = lambda share: show(f"escd: read {share:.0%} of {file.path.name}")
        return public.Records.concatenate(list(_streamed(file)))


def each_part(records: object, for_scan: ScanOf | None = None) -> Iterator[Records]:
    """One thing that `read_records` takes, or an iterable of them. Nothing is audited.

    Paths are streamed, and their warnings and errors come only to a caller that reads to the end.
    """
    if paths_in(records):
        yield from _streamed(
            RecordFile(records, audit=False, in_given_order=True, for_scan=for_scan)
        )
        return
    for part in parts_of(records):
        yield from (
            [part]
            if isinstance(part, Records)
            else [*_streamed(RecordFile(part, audit=False, for_scan=for_scan))]
        )


def _streamed(file: "RecordFile") -> Iterator[public.Records]:
    with file:
        yield from file.records()
    for warning in file.warnings:
        warnings.warn(warning, stacklevel=3)


class RecordFile:
    """Read once, inside `with`. Nothing may be concluded before `finish` has returned.

    With `audit=False` the settings are not judged at all. Those of `chosen` records never are.
    """

    first_index: int
    """The index of the first record that is read: in an export, its index in the stream."""

    def __init__(
        self,
        source: object,
        *,
        shots_per_setting: int | None = None,
        qubit_order: str = "little",
        allow_nonrandom: bool = False,
        bases: str | None = None,
        circuits: str | None = None,
        bits: int | None = None,
        audit: bool = True,
        order_has_other_use: bool = False,
        in_given_order: bool = False,
        for_scan: ScanOf | None = None,
        start: int | None = None,
        stop: int | None = None,
        report: Callable[[float], None] = lambda _share: None,
    ) -> None:
        if qubit_order not in ("little", "big"):
            raise InputError(f"use little or big, not {excerpt(qubit_order)}", "qubit_order")
        if start is not None and stop is not None and start >= stop:
            raise InputError(f"--start {start} must be below --stop {stop}")
        if not isinstance(bases, str | None):
            raise InputError(
                "give one letter or one string; for more, use Records.from_shots", "bases"
            )
        self.path = name_of(source)
        self.count = 0
        self.fault: str | None = None
        """Why the settings do not look random, where that was allowed."""
        if bits is not None and (not isinstance(bits, Integral) or not 0 < bits <= MAX_QUBITS):
            raise InputError(f"use 1 to {MAX_QUBITS}, not {excerpt(bits)}", "bits")
        if shots_per_setting is not None:
            shots_per_setting = int(Shape(1, "local", shots_per_setting).shots_per_setting)
        big = qubit_order == "big"
        self._options = Options(
            bases[::-1] if bases and big else bases,
            big,
            shots_per_setting,
            checked_arrangement(circuits),
            bits and int(bits),
            in_given_order,
            for_scan,
        )
        self._source, self._order_has_other_use = source, order_has_other_use
        self._allow_nonrandom, self._audit = allow_nonrandom, audit
        self._start, self._stop = start, stop
        self.report = report
        self._failure: InputError | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack, self._named():
            contents, options = contents_of(self._source, self._options, stack), self._options
            self._settle_order(contents)
            pieces: Iterator[Piece] = (
                _as_declared(p, options) for p in pieces_of(contents, options)
            )
            first = contents.first_index
            if options.shots_per_setting is not None:
                pieces = in_rounds_of(options.shots_per_setting, pieces, first)
            self.first_index = first if self._start is None else self._start
            if self.first_index < first:
                raise InputError(f"--start {self._start} is before its first record, {first}")
            self._pieces = self._audited(self._selected(pieces, first))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stack.close()

    @property
    def warnings(self) -> list[str]:
        return [f"{self.path}: {each}" for each in self._options.warnings]

    @property
    def notes(self) -> list[str]:
        """What was assumed, such as the qubit order, where the file does not say."""
        return [f"{self.path}: {each}" for each in self._options.notes]

    def pieces(self) -> Iterator[Piece]:
        """The pieces not yet read, each small enough for one batch."""
        # No `yield from`: a consumer that stops early must not close what `finish` goes on with.
        while piece := next(self._pieces, None):
            yield piece

    def records(self) -> Iterator[public.Records]:
        """The first of them has the `first_index`."""
        index = self.first_index
        for records in coalesced(piece.records for piece in self.pieces()):
            yield public.Records.of(records, index)
            index = 0

    def finish(self) -> None:
        """Check whatever has not been read yet."""
        for _ in self._pieces:
            pass
        if self._failure is not None:
            raise self._failure

    def _settle_order(self, contents: Contents) -> None:
        if self._options.big_endian and not (contents.takes_order or self._order_has_other_use):
            raise InputError(
                f"{contents.format} has a qubit order of its own; --qubit-order big is for CSV "
                "only, and for other tables and lists that do not state theirs"
            )

    def _selected(self, pieces: Iterator[Piece], index: int) -> Iterator[Piece]:
        start, stop, first = self.first_index, self._stop, index
        for piece in pieces:
            shots = piece.records.shape.shots_per_setting
            if start % shots or (stop or 0) % shots:
                raise InputError(f"--start and --stop must fall between rounds of {shots} records")
            wanted = slice(max(start - index, 0), None if stop is None else max(stop - index, 0))
            for records in piece.records[wanted].split(rounds_per_batch(piece.records.shape)):
                yield replace(piece, records=records, lines=None)
            self.report(piece.progress)
            index += len(piece.records)
            if stop is not None and index >= stop:
                break
        if index == first:
            raise InputError("the file holds no records")
        if not self.count or (stop or 0) > index:
            known = f"end at {index}" if index < (stop or index + 1) else f"start at {first}"
            raise InputError(f"--start or --stop is outside its records, which {known}")

    def _audited(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        audit = None
        with self._named():
            for piece in pieces:
                self.count += len(piece.records)
                if self._audit and not piece.records.chosen:
                    audit = audit or OfflineAudit(piece.records.shape)
                    audit.add(piece.records)
                if self._allow_nonrandom or not (audit and audit.fault):
                    yield piece
            self.fault = audit.judge() if audit else None
            if self.fault and not self._allow_nonrandom:
                raise InputError(
                    f"{self.fault}. To go on, pass --allow-nonrandom (allow_nonrandom=True): "
                    f"{NONRANDOM_LIMITS}"
                )

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            with naming(self.path):
                yield
        except InputError as error:
            self._failure = error
            raise


def _as_declared(piece: Piece, options: Options) -> Piece:
    """A file with bases of its own is chosen too, if they are the declared ones."""
    records, bases = piece.records, options.bases
    qubits = records.shape.qubits
    widths = {each.bits for each in records.layout.circuits} or {qubits}
    if options.bits is not None and {options.bits} not in (widths, {qubits}):
        raise InputError(f"its shots have {qubits} bits, and not {options.bits}; leave out --bits")
    if bases is None:
        return piece
    if widths == {len(bases.replace(" ", ""))}:
        bases *= qubits // min(widths)
    if records.shape.ensemble != "local" or (records.settings != basis_table(bases, qubits)).any():
        raise InputError("it has settings of its own, which differ from --bases; leave that out")
    return piece.described(chosen=True)


def rounds_at_once(shape: Shape) -> int:
    """Enough that the work on a piece outweighs that of starting it, in a few megabytes."""
    return max(1, min(1 << 16, (1 << 23) // shape.qubits) // shape.shots_per_setting)


def coalesced(parts: Iterator[Records]) -> Iterator[Records]:
    """Small parts joined, since much of the work on a part does not depend on its size."""
    waiting, count = [], 0
    for part in parts:
        waiting.append(part)
        count += part.rounds
        if count >= rounds_at_once(part.shape) // 2:
            yield Records.concatenate(waiting)
            waiting, count = [], 0
    if waiting:
        yield Records.concatenate(waiting)
