"""Where a recorder's draws wait for the lab: in a folder, or in memory while that takes none."""

import re
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from escd._record_files import escd_export
from escd._transfer.atomic_write import atomic_write
from escd._transfer.staged import span_of
from escd_shared import batch as batches
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb

_SPOOLED = re.compile(r"([0-9]+)_(.+)\.escd")


class Spool:
    def __init__(self, folder: Path, stream: str, layout: Layout, backend: str) -> None:
        self._folder, self._stream, self._layout, self._backend = folder, stream, layout, backend
        self._unwritten: deque[tuple[str, Records]] = deque()
        self._fault = ""
        self._in_memory = threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                trial.write(b"\0")
        except OSError as error:
            raise InputError(f"cannot write in {folder}: {error.strerror}", "spool") from None

    def __bool__(self) -> bool:
        return bool(self._unwritten or self._files())

    @property
    def fault(self) -> str:
        """Why some draws are in memory only; empty if none is."""
        return self._fault if self._unwritten else ""

    def add(self, draw_id: str, records: Records) -> None:
        self._unwritten.append((draw_id, records))
        self.write()

    def write(self) -> None:
        """Move the draws that are in memory to the folder, in order, as far as it takes them."""
        try:
            self._take_from_memory(self._write)
        except EscdError as error:
            self._fault = str(error)

    def empty_into(self, send: Callable[[str, Sequence[Records]], None]) -> None:
        """Oldest first. A draw stays until `send` has returned."""
        for _, draw_id, path in self._files():
            try:
                pieces = list(escd_export.read(path))
            except FileNotFoundError:
                continue  # another recorder of this stream has sent it
            except InputError as error:
                raise InputError(f"{path}: {error}; remove the file to go on") from None
            send(draw_id, pieces)
            with suppress(OSError):  # it is then sent again, which adds nothing
                path.unlink()
        self._take_from_memory(lambda draw_id, records: send(draw_id, self._pieces(records)))

    def _take_from_memory(self, keep: Callable[[str, Records], None]) -> None:
        with self._in_memory:
            while self._unwritten:
                keep(*self._unwritten[0])
                self._unwritten.popleft()

    def _pieces(self, records: Records) -> list[Records]:
        return list(_parts(records.described(layout=self._layout, backend=self._backend)))

    def _write(self, draw_id: str, records: Records) -> None:
        now, size = time.time_ns(), batches.rounds_per_batch(records.shape)
        started_at, ended_at = span_of(records) if records.times else (now, now)
        parts = (
            batches.encode(
                part,
                number * size * records.shape.shots_per_setting,
                started_at=started_at,
                ended_at=ended_at,
                backend=self._backend,
            )
            for number, part in enumerate(_parts(records))
        )
        shape = batches.encode_shape(records.shape)
        stream = pb.Stream(
            name=self._stream, shape=shape, nonrandom="chosen" if records.chosen else ""
        )
        # Numbered and not dated, since a clock can step back.
        number = max((number for number, _, _ in self._files()), default=0) + 1
        with atomic_write(self._folder / f"{number}_{draw_id}.escd") as file:
            escd_export.write(file, parts, stream, 0, len(records), self._layout)

    def _files(self) -> list[tuple[int, str, Path]]:
        found = ((_SPOOLED.fullmatch(path.name), path) for path in self._folder.glob("*.escd"))
        return sorted((int(name[1]), name[2], path) for name, path in found if name)


def _parts(records: Records) -> Iterable[Records]:
    return records.split(batches.rounds_per_batch(records.shape))
