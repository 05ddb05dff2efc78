"""Any source of shots as a stream of records, or as a table of values."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Self

from escd._record_files.file import NamedError, naming
from escd._record_files.sources import held_by, name_of
from escd._record_files.value_table import Readings
from escd._shots import records as public
from escd._shots.options import Options
from escd._shots.run import Run, run_of
from escd_shared.batch import rounds_per_batch
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape


class NotShotsError(NamedError):
    """A table of values was given where records are needed."""

    def __init__(self, file: "RecordFile", readings: Readings) -> None:
        super().__init__(
            f"{file.path}: it is a table of values, and not of shots. The bound on false alarms "
            "rests on single shots or their counts. To see whether these values drifted, use "
            "escd scan"
        )
        self.file, self.readings = file, readings


class RecordFile:
    """Read once, inside `with`. Nothing may be concluded before all of it has been read."""

    def __init__(
        self,
        source: object,
        options: Options | None = None,
        *,
        start: int | None = None,
        stop: int | None = None,
        report: Callable[[float], None] = lambda _share: None,
    ) -> None:
        if start is not None and stop is not None and start >= stop:
            raise InputError(f"--start {start} must be below --stop {stop}")
        self.path, self.options = name_of(source), options or Options()
        self.start, self.stop, self.count = start, stop, 0
        self._source, self._report, self._stack = source, report, ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_exception: object) -> None:
        self._stack.close()

    @property
    def warnings(self) -> list[str]:
        return [f"{self.path}: {each}" for each in self.options.warnings]

    @property
    def notes(self) -> list[str]:
        return [f"{self.path}: {each}" for each in self.options.notes]

    def pieces(self) -> Iterator[public.Records]:
        """Each fits one batch, and the first has the `first_index`."""
        with naming(self.path):
            held = held_by(self._source, self.options, self._stack, self._report)
            if isinstance(held, dict):
                raise NotShotsError(self, held)
            run = run_of(held, self.options)
            if self.options.qubit_order == "big" and not self.options.order_is_used:
                raise InputError(
                    "its format has a qubit order of its own; --qubit-order big is for CSV only, "
                    "and for other tables and lists that do not state theirs"
                )
            yield from self._selected(run)

    def _selected(self, run: Run) -> Iterator[public.Records]:
        first = index = run.first_index
        start, stop = first if self.start is None else self.start, self.stop
        if start < first:
            raise InputError(f"--start {start} is before its first record, {first}")
        for part in run.parts:
            shots = part.shape.shots_per_setting
            if start % shots or (stop or 0) % shots:
                raise InputError(f"--start and --stop must fall between rounds of {shots} records")
            wanted = slice(max(start - index, 0), None if stop is None else max(stop - index, 0))
            for records in part[wanted].split(rounds_per_batch(part.shape)):
                first_index = 0 if self.count else start
                self.count += len(records)
                yield public.Records.of(records, first_index, run.assumed)
            index += len(part)
            if stop is not None and index >= stop:
                break
        if not self.count or (stop or 0) > index:
            known = f"end at {index}" if index < (stop or index + 1) else f"start at {first}"
            raise InputError(f"--start or --stop is outside its records, which {known}")


def rounds_at_once(shape: Shape) -> int:
    """Enough that the work on a piece outweighs that of starting it, in a few megabytes."""
    return max(1, min(1 << 16, (1 << 23) // shape.qubits) // shape.shots_per_setting)


def coalesced(parts: Iterator[Records]) -> Iterator[Records]:
    """Small parts joined, since much of the work on a part does not depend on its size."""
    waiting, count = list[Records](), 0
    for part in parts:
        part.require_shape(waiting[0].shape if waiting else part.shape)
        waiting.append(part)
        count += part.rounds
        if count >= rounds_at_once(part.shape) // 2:
            yield Records.concatenate(waiting)
            waiting, count = [], 0
    if waiting:
        yield Records.concatenate(waiting)


def evenly(pieces: Iterator[Records], rounds: int) -> Iterator[Records]:
    """All but the last have so many rounds, so that no result depends on how they came."""
    waiting, count = list[Records](), 0
    for piece in pieces:
        piece.require_shape(waiting[0].shape if waiting else piece.shape)
        waiting.append(piece)
        if (count := count + piece.rounds) >= rounds:
            waiting = list(Records.concatenate(waiting).split(rounds))
            count %= rounds
            yield from waiting[:-1] if count else waiting
            waiting = waiting[-1:] if count else []
    if waiting:
        yield Records.concatenate(waiting)
