"""Records from any hardware: it draws the bases, and appends the bits exactly once."""

import logging
import math
import os
import re
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Self

import grpc
import numpy as np

from escd._shots.probe_files import probes_of
from escd._transfer.blocking_archive import BlockingArchive
from escd._transfer.draw import Draw, has_flips
from escd._transfer.importing import append_job
from escd._transfer.recorded_code import RecordedCode
from escd._transfer.spool import Spool
from escd_shared import batch as batches
from escd_shared.address import Address
from escd_shared.client import ArchiveError, Credentials
from escd_shared.errors import EscdError, InputError, excerpt
from escd_shared.layout import Layout
from escd_shared.names import checked_stream_name
from escd_shared.probes import Probes
from escd_shared.records import Records, Shape
from escd_shared.times import Times, dates
from escd_shared.tokens import LAB_TOKEN_VARIABLES, first_set

log = logging.getLogger("escd")

_RETRY_INTERVAL = 0.5
_APPEND_PATIENCE, _LEAST_PATIENCE = 2.0, 1.0
"""The seconds that `append` gives the lab to answer, and that `flush` gives it at least."""
_REST = 10.0
"""For how many seconds `append` does not ask again when the lab has kept it waiting."""
_PAST_ANY_END = 1 << 40
_EARLIEST, _CLOCK_ERROR = 1e9, 300
"""In seconds. An earlier time, before 2001, is not a Unix time."""


class Recorder:
    """Feeds a lab's stream from your own control software.

    Measure what `draw` says, and give the bits to `append`. They wait in the folder `spool` until
    the lab has them, so neither an outage nor a crash loses or repeats any.

    `bases`, such as "Z", fixes every setting in place of drawing it. `couplings`, `physical_qubits`
    and `stall_after` describe the stream. `lab` defaults to ESCD_LAB, and `token` to ESCD_LAB_TOKEN
    or ESCD_TOKEN.

    With `readout_flips`, apply X to qubit q just before measuring shot s of round r if
    `draw.flips[r, s, q]`. Give the bits as they were read: `append` undoes the flips.

    With `probes`, a round measures each of `probes.circuits` in its own bases, and `qubits` may be
    left out. Bases, flips and bits then have an axis of circuits before that of the qubits.

    With `code`, a `stim.Circuit` or its path, a record is one shot's detection events. Leave out
    `qubits`, or count the logical observables in it to record those too.
    """

    def __init__(
        self,
        stream: str,
        qubits: int | None = None,
        *,
        probes: Probes | None = None,
        code: Any = None,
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
        self.probes = None if probes is None else probes_of(probes)
        self._code = None if code is None else RecordedCode(code, qubits)
        given: dict[str, Any] = {"couplings": couplings, "physical_qubits": physical_qubits}
        if self._code:
            flips = readout_flips or None
            _require_none("a code", **given, bases=bases, probes=probes, readout_flips=flips)
            qubits, bases, given = self._code.code.bits, "Z", {"code": self._code.code}
        elif self.probes:
            if qubits not in (None, len(self.probes.qubits)):
                raise InputError(
                    f"the probes have {len(self.probes.qubits)}; leave it out", "qubits"
                )
            _require_none("probes", bases=bases, **given)
            qubits, given = self.probes.bits, {"probes": self.probes}
        elif qubits is None:
            raise InputError("give their number, or probes=escd.Probes(...), or code=", "qubits")
        self.shape = Shape(qubits, "local", shots_per_setting)
        known: dict[str, Any] = {name: fact for name, fact in given.items() if fact is not None}
        self._layout = Layout.checked(qubits, **known)
        if not isinstance(bases, str | None):
            raise InputError("give one letter, or one string for all rounds", "bases")
        self._bases = bases
        if not isinstance(readout_flips, bool):
            raise InputError("use True or False; the recorder draws the flips", "readout_flips")
        self._flipped = readout_flips
        self._address = Address.parse(lab or os.environ.get("ESCD_LAB", "127.0.0.1:50051"), "lab")
        files = (None if each is None else Path(each) for each in (ca, cert, key))
        token = token or os.environ.get(first_set(LAB_TOKEN_VARIABLES) or "")
        self._credentials = Credentials(token, tls, *files)
        self._stall_after = stall_after
        place = re.sub(r"[^\w.-]", "_", str(self._address))
        self.spool = Path(spool or "escd-data/recorder", place, stream).absolute()
        self._unreachable = False
        self._resting_until = -math.inf
        # Whatever would keep records from being stored must show before any shot is spent.
        self._with_lab(self._check_stream)
        self._waiting = Spool(
            self.spool, self.stream, self._layout, backend[: batches.MAX_LABEL_LENGTH]
        )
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
        return Draw.new(rounds, self.shape, self._bases, self._flipped, self.probes, self.spool)

    def append(self, draw: Draw | str, bits: Any, *, measured_at: Any = None) -> None:
        """Record the bits of a draw, or of its id. If that was done before, nothing is added.

        `bits` has the rounds in order: an array (rounds, shots, qubits) or (records, qubits) in
        which column q is qubit q; or bitstrings, or counts for each round, with qubit 0 rightmost.
        With probes, it is (rounds, shots, circuits, qubits) or (records, circuits, qubits), or has
        a bitstring in place of the last axis; or it is a list with each circuit's counts.
        With a code, it is an array of detection events or of measurements.

        `measured_at` is when the device ran them, if that was not just now: a `datetime`, an ISO or
        a Unix time, or a pair of those for their start and end. A time with no zone is local.
        """
        draw_id = draw.id if isinstance(draw, Draw) else draw
        draw = Draw.of(draw_id, self.shape, self._bases, self._flipped, self.probes)
        records = draw.records(self._code.events(bits) if self._code else bits)
        times = None if measured_at is None else _times(measured_at, len(records))
        self._waiting.add(draw.id, records.described(times=times))
        if fault := self._waiting.fault:
            log.warning("escd: %s; sending the records straight to the lab", fault)
            self.flush(timeout=_APPEND_PATIENCE)
        elif time.monotonic() >= self._resting_until:
            self._send_if_possible(describe_within=_APPEND_PATIENCE)

    def flush(self, timeout: float | None = 60) -> None:
        """Wait until the lab has all that was appended, for this many seconds or for ever.

        A lab that answers each call within a second is given the time that it needs.
        """
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)

        def patience() -> float:
            return max(deadline - time.monotonic(), _LEAST_PATIENCE)

        while not self._send_if_possible(patience=patience):
            if (left := deadline - time.monotonic()) <= 0:
                raise EscdError(f"the lab at {self._address} is not available. {self._kept()}")
            time.sleep(min(left, _RETRY_INTERVAL))

    def _kept(self) -> str:
        self._waiting.write()
        if fault := self._waiting.fault:
            return (
                f"Some records are only in this recorder's memory ({fault}); "
                "call flush() when the lab or the folder is back"
            )
        return (
            f"The records are kept in {self.spool}, and the next Recorder of this stream sends them"
        )

    def _send_if_possible(self, **limits: Any) -> bool:
        began = time.monotonic()
        try:
            if self._waiting:
                self._with_lab(
                    lambda lab: self._waiting.empty_into(partial(self._send, lab)), **limits
                )
        except ArchiveError as error:
            if not error.is_transient:
                raise ArchiveError(error.code, f"{error}. {self._kept()}") from None
            if not self._unreachable:
                log.warning("escd: keeping the records in %s for now: %s", self.spool, error)
            self._unreachable = True
            if time.monotonic() - began >= _LEAST_PATIENCE:
                self._resting_until = time.monotonic() + _REST
        else:
            self._unreachable, self._resting_until = False, -math.inf
        return not self._unreachable

    def _send(self, archive: BlockingArchive, draw_id: str, pieces: Sequence[Records]) -> None:
        first, rest = pieces[0], partial(_after, pieces)
        # An earlier recorder may have spooled these, with its own probes or code.
        is_fixed = any(each.probes or each.code for each in (first.layout, self._layout))
        layout = first.layout if is_fixed else self._layout
        layout = replace(layout, readout_flips=has_flips(draw_id))
        options = {"chosen_settings": first.chosen, "stall_after": self._stall_after}
        for _ in append_job(archive, self.stream, draw_id, rest, layout, **options):
            pass

    def _check_stream(self, archive: BlockingArchive) -> None:
        found = archive.find(self.stream)
        probes = batches.decode_layout(found.stream).probes if found else None
        if probes and self.probes and not self.probes.differences(probes):
            # The caller takes its circuits from its own object, so that is the one to change.
            self.probes.become(probes)
            self._layout = Layout.of_probes(probes)
            self.shape = replace(self.shape, qubits=probes.bits)
        if found and (shape := batches.decode_shape(found.stream.shape)) != self.shape:
            raise InputError(f"{self.stream} has {shape}, not {self.shape}; use another", "stream")
        if found and probes != self.probes:
            raise InputError(
                f"{self.stream} has {'other' if probes else 'no'} probes; use another", "stream"
            )
        if found and batches.decode_layout(found.stream).code != self._layout.code:
            raise InputError(f"{self.stream} was not begun with this code=; use another", "stream")
        self._try_appending(archive)
        if found and found.stream.readout_flips != self._flipped:
            log.warning(
                "escd: only some records of %s will have had readout flips, so it will not count "
                "as having them; to keep the two apart, use another stream",
                self.stream,
            )

    def _try_appending(self, archive: BlockingArchive) -> None:
        """The lab checks everything else about a batch before it finds this one out of place."""
        shots, qubits = self.shape.shots_per_setting, self.shape.qubits
        blank = Records(
            self.shape, np.zeros((1, qubits), np.uint8), np.zeros((shots, qubits), np.uint8)
        )
        options = {"layout": self._layout, "stall_after": self._stall_after}
        try:
            archive.append(self.stream, batches.encode(blank, _PAST_ANY_END * shots), **options)
        except ArchiveError as error:
            if error.code == grpc.StatusCode.INVALID_ARGUMENT:
                raise InputError(str(error)) from None
            if error.code != grpc.StatusCode.ABORTED:
                raise

    def _with_lab(self, work: Callable[[BlockingArchive], None], **limits: Any) -> None:
        def connected() -> None:
            with BlockingArchive(self._address, self._credentials, **limits) as archive:
                work(archive)

        # A notebook's thread already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(connected).result()


def _require_none(beside: str, **others: object) -> None:
    for name, value in others.items():
        if value is not None:
            raise InputError(f"this cannot go with {beside}; leave it out", name)


def _times(given: Any, records: int) -> Times:
    ends = []
    for each in given if isinstance(given, tuple | list) and len(given) == 2 else (given, given):
        try:
            moment = datetime.fromisoformat(each) if isinstance(each, str) else each
            ends.append(moment.timestamp() if isinstance(moment, datetime) else float(moment))
        except (TypeError, ValueError, OverflowError):
            ends.append(math.nan)
    if not _EARLIEST < ends[0] <= ends[1] < time.time() + _CLOCK_ERROR:
        raise InputError(
            f"give a past time, or a start and an end, not {excerpt(given)}", "measured_at"
        )
    return Times.of(dates(ends[:1]), dates(ends[1:]), records)


def _after(pieces: Sequence[Records], skip: int) -> Iterator[Records]:
    """A draw is always cut alike, so the lab holds whole pieces of it."""
    for piece in pieces:
        if skip <= 0:
            yield piece
        skip -= len(piece)
