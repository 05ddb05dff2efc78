"""What happens to an outside producer's batch on its way into the archive."""

import copy
import threading
import time
from collections.abc import Container

from grpc import StatusCode

from escd_lab.archive.refusals import Refusal
from escd_lab.archive.store import Archive, Stream, require_end, require_open, sourced
from escd_shared import batch as batches
from escd_shared.audit import SettingAudit
from escd_shared.errors import InputError
from escd_shared.names import checked_stream_name
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb


class Intake:
    """`configured` holds the names of the streams that belong to this lab's sources."""

    def __init__(self, archive: Archive, configured: Container[str]) -> None:
        self._archive = archive
        self._configured = configured
        self._audits: dict[str, SettingAudit] = {}
        # Appends to one stream take turns; a fixed set of locks keeps refused names from piling up.
        self._turns = [threading.Lock() for _ in range(64)]

    def append(self, request: pb.AppendRequest) -> tuple[Stream, bool]:
        """The stream afterwards, and whether it already held the batch's records."""
        name, batch = request.name, request.batch
        batch.DiscardUnknownFields()
        batch.ended_at = batch.ended_at or max(time.time_ns(), batch.started_at)
        batch.started_at = batch.started_at or batch.ended_at
        try:
            checked_stream_name(name)
            records = batches.decode(batch)
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        if name in self._configured:
            raise sourced(name)
        with self._turns[hash(name) % len(self._turns)]:
            stream = self._archive.find(name)
            if stream is not None:
                require_open(stream, records.shape)
                if self._holds(stream, batch.first_index, records):
                    return stream, True
            require_end(name, batch, 0 if stream is None else stream.next_index)
            audit = None if request.allow_nonrandom else self._audited(name, records)
            stream = self._archive.append(name, batch)
            if audit is None:
                # Evidence against this producer must not count against an honest successor.
                self._audits.pop(name, None)
            else:
                self._audits[name] = audit
            return stream, False

    def _holds(self, stream: Stream, start: int, records: Records) -> bool:
        """Whether these records are stored from `start` on, however they were batched."""
        if not stream.first_index <= start <= stream.next_index - len(records):
            return False
        done = 0
        while done < len(records):
            for batch in self._archive.read(stream.name, start + done)[1]:
                stored = batches.decode(batch)[start + done - batch.first_index :]
                count = min(len(stored), len(records) - done)
                if stored[:count] != records[done : done + count]:
                    return False
                done += count
                if done == len(records):
                    break
        return True

    def _audited(self, name: str, records: Records) -> SettingAudit:
        """The stream's audit as it will be if the records are stored."""
        earlier = self._audits.get(name)
        audit = SettingAudit(records.shape) if earlier is None else copy.deepcopy(earlier)
        audit.add(records)
        if (fault := audit.fault()) is not None:
            raise Refusal(
                StatusCode.INVALID_ARGUMENT,
                f"{fault.rstrip('.')}. The false-alarm bound does not hold on such records; "
                "to store them anyway, set allow_nonrandom",
            )
        return audit
