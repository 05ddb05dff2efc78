"""Records from any hardware: it draws the bases, and appends the bits exactly once."""

import logging
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

from escd._record_files import escd_export
from escd._record_files.piece import Piece
from escd._transfer.appending import append_job
from escd._transfer.atomic_write import atomic_write
from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.draw import Draw, has_flips
from escd_shared import batch as batches
from escd_shared.address import Address
from escd_shared.client import ArchiveError, Credentials
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.names import checked_stream_name
from escd_shared.probes import Probes
from escd_shared.records import Records, Shape
from escd_shared.stubs import archive_pb2 as pb

log = logging.getLogger("escd")

_SPOOLED = re.compile(r"([0-9]+)_(.+)\.escd")
_RETRY_INTERVAL = 0.5


class Recorder:
    """Feeds a lab's stream from your own control software.

    Measure what `draw` says, and give the bits to `append`. They wait in the folder `spool` until
    the lab has them, so neither an outage nor a crash loses or repeats any.

    `bases`, such as "Z", fixes every setting in place of drawing it. `couplings`, `physical_qubits`
    and `stall_after` describe the stream. `lab` and `token` default to ESCD_LAB and ESCD_LAB_TOKEN.

    With `readout_flips`, apply X to qubit q just before measuring shot s of round r if
    `draw.flips[r, s, q]`. Give the bits as they were read: `append` undoes the flips.

    With `probes`, a round measures each of `probes.circuits`, and `qubits` may be left out. Bases,
    flips and bits then have an axis of circuits before that of the qubits.
    """

    def __init__(
        self,
        stream: str,
        qubits: int | None = None,
        *,
        probes: Probes | None = None,
        lab: str | None = None,
        shots_per_setting: int = 1,
        bases: str | None = None,
        readout_flips: bool = False,
        couplings: Iterable[Sequence[int]] | None = None,
        physical_qubits: Iterable[int] | None = None,
        stall_after: float | None = None,
        backend: str = "recorder",
        spool: str | PathLike[str] | None = None,
        token: str | None = None,
        tls: bool = False,
        ca: str | PathLike[str] | None = None,
        cert: str | PathLike[str] | None = None,
        key: str | PathLike[str] | None = None,
    ) -> None:
        self.stream = checked_stream_name(stream)
        self.probes = None if probes is None else Probes.of(probes)
        if self.probes:
            _require_only_probes(
                self.probes,
                qubits,
                bases=bases,
                couplings=couplings,
                physical_qubits=physical_qubits,
            )
            qubits = self.probes.bits
        elif qubits is None:
            raise InputError("give their number, or probes=escd.Probes(...)", "qubits")
        self._layout = Layout.of_probes(self.probes) if self.probes else Layout()
        self.shape = Shape(qubits, "local", shots_per_setting)
        if not isinstance(bases, str | None):
            raise InputError("give one letter, or one string for all rounds", "bases")
        self._bases, self._backend = bases, backend[: batches.MAX_LABEL_LENGTH]
        if not isinstance(readout_flips, bool):
            raise InputError("use True or False; the recorder draws the flips", "readout_flips")
        self._flipped = readout_flips
        self._address = Address.parse(lab or os.environ.get("ESCD_LAB", "127.0.0.1:50051"), "lab")
        files = (None if each is None else Path(each) for each in (ca, cert, key))
        self._credentials = Credentials(token or os.environ.get("ESCD_LAB_TOKEN"), tls, *files)
        self._description = {
            "couplings": None if couplings is None else list(couplings),
            "physical_qubits": None if physical_qubits is None else list(physical_qubits),
            "stall_after": stall_after,
        }
        place = re.sub(r"[^\w.-]", "_", str(self._address))
        self.spool = Path(spool or "escd-data/recorder", place, stream).absolute()
        self._unreachable = False
        # A wrong address, token or folder should show before any shot is spent.
        self._with_lab(self._check_stream)
        try:
            self.spool.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make {self.spool}: {error.strerror}", "spool") from None
        self._send_if_possible()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.flush()

    def __repr__(self) -> str:
        return f"<Recorder of {self.stream} at {self._address}: {self.shape}>"

    def draw(self, rounds: int = 1) -> Draw:
        """Fresh bases for this many rounds. A draw that is never appended does no harm."""
        return Draw.new(rounds, self.shape, self._bases, self._flipped, self.probes)

    def append(self, draw: Draw | str, bits: Any) -> None:
        """Record the bits of a draw, or of its id. If that was done before, nothing is added.

        `bits` has the rounds in order: an array (rounds, shots, qubits) or (records, qubits) in
        which column q is qubit q; or bitstrings, or counts for each round, with qubit 0 rightmost.
        With probes, it is (rounds, shots, circuits, qubits) or (records, circuits, qubits), or has
        a bitstring in place of the last axis.
        """
        draw_id = draw.id if isinstance(draw, Draw) else draw
        draw = Draw.of(draw_id, self.shape, self._bases, self._flipped, self.probes)
        self._write(draw.id, draw.records(bits))
        self._send_if_possible()

    def flush(self, timeout: float | None = 60) -> None:
        """Wait until the lab has all that was appended, for this many seconds or for ever."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self._send_if_possible():
            if time.monotonic() >= deadline:
                raise EscdError(
                    f"the lab at {self._address} is not available. The records are kept in "
                    f"{self.spool}, and the next Recorder of this stream sends them"
                )
            time.sleep(_RETRY_INTERVAL)

    def _write(self, draw_id: str, records: Records) -> None:
        now, size = time.time_ns(), batches.rounds_per_batch(self.shape)
        parts = (
            batches.encode(
                part,
                number * size * self.shape.shots_per_setting,
                started_at=now,
                ended_at=now,
                backend=self._backend,
            )
            for number, part in enumerate(records.split(size))
        )
        shape = batches.encode_shape(self.shape)
        stream = pb.Stream(name=self.stream, shape=shape, nonrandom="chosen" * records.chosen)
        # Numbered and not dated, since a clock can step back.
        number = max((number for number, _, _ in self._spooled()), default=0) + 1
        with atomic_write(self.spool / f"{number}_{draw_id}.escd") as file:
            escd_export.write(file, parts, stream, 0, len(records), self._layout)

    def _spooled(self) -> list[tuple[int, str, Path]]:
        found = ((_SPOOLED.fullmatch(path.name), path) for path in self.spool.glob("*.escd"))
        return sorted((int(name[1]), name[2], path) for name, path in found if name)

    def _send_if_possible(self) -> bool:
        try:
            if self._spooled():
                self._with_lab(self._send)
        except ArchiveError as error:
            if not error.is_transient:
                raise ArchiveError(
                    error.code, f"{error}. The records wait in {self.spool}"
                ) from None
            if not self._unreachable:
                log.warning("escd: keeping the records in %s for now: %s", self.spool, error)
            self._unreachable = True
        else:
            self._unreachable = False
        return not self._unreachable

    def _send(self, archive: BlockingArchive) -> None:
        for _, draw_id, path in self._spooled():
            try:
                pieces = list(escd_export.read(path))
            except FileNotFoundError:
                continue  # another recorder of this stream has sent it
            except InputError as error:
                raise InputError(f"{path}: {error}; remove the file to go on") from None
            probes = pieces[0].records.layout.probes
            options = self._description | {
                "probes": probes and probes.described(),
                "chosen_settings": pieces[0].records.chosen,
                "readout_flips": has_flips(draw_id),
            }
            for _ in append_job(archive, self.stream, draw_id, partial(_after, pieces), **options):
                pass
            path.unlink(missing_ok=True)

    def _check_stream(self, archive: BlockingArchive) -> None:
        found = archive.find(self.stream)
        if found and (shape := batches.decode_shape(found.stream.shape)) != self.shape:
            raise InputError(f"{self.stream} has {shape}, not {self.shape}; use another", "stream")
        if found and (probes := batches.decode_layout(found.stream).probes) != self.probes:
            raise InputError(
                f"{self.stream} has {'other' if probes else 'no'} probes; use another", "stream"
            )
        if found and found.stream.readout_flips != self._flipped:
            log.warning(
                "escd: only some records of %s will have had readout flips, so it will not count "
                "as having them; to keep the two apart, use another stream",
                self.stream,
            )

    def _with_lab(self, work: Callable[[BlockingArchive], None]) -> None:
        def connected() -> None:
            with BlockingArchive(self._address, self._credentials) as archive:
                work(archive)

        # A notebook's thread already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(connected).result()


def _require_only_probes(probes: Probes, qubits: int | None, **others: object) -> None:
    if qubits not in (None, len(probes.qubits)):
        raise InputError(f"the probes have {len(probes.qubits)}; leave it out", "qubits")
    for name, value in others.items():
        if value is not None:
            raise InputError("this cannot go with probes; leave it out", name)


def _after(pieces: Sequence[Piece], skip: int) -> Iterator[Piece]:
    """A draw is always cut alike, so the lab holds whole pieces of it."""
    for piece in pieces:
        if skip <= 0:
            yield piece
        skip -= len(piece.records)
