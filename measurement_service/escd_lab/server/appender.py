"""Checking, auditing and storing an outside producer's batch."""

import copy
import threading
import time
from collections.abc import Container
from typing import Any

from grpc import StatusCode

from escd_lab.archive.refusals import Refusal, belongs_to_source, require_end
from escd_lab.archive.store import Archive
from escd_lab.archive.stored_audit import resumed_audit
from escd_lab.archive.streams import Stream
from escd_shared import batch as batches
from escd_shared.audit import SettingAudit, cause_of_fault
from escd_shared.client import NOT_RANDOM
from escd_shared.errors import InputError
from escd_shared.names import checked_stream_name
from escd_shared.probes import FIXED_BASES
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb


class Appender:
    """`configured` holds the names of the streams that belong to this lab's sources."""

    def __init__(self, archive: Archive, configured: Container[str]) -> None:
        self._archive = archive
        self._configured = configured
        self._audits: dict[str, SettingAudit] = {}
        # One append to a stream at a time. With a fixed set of locks, refused names take no room.
        self._locks = [threading.Lock() for _ in range(64)]

    def append(self, request: pb.AppendRequest) -> tuple[Stream, bool]:
        """The stream afterwards, and whether it already held the batch's records."""
        name, batch = request.name, request.batch
        batch.DiscardUnknownFields()
        batch.ended_at = batch.ended_at or max(time.time_ns(), batch.started_at)
        batch.started_at = batch.started_at or batch.ended_at
        try:
            checked_stream_name(name)
            records = batches.decode(batch)
            layout, properties = batches.decode_layout(request), _properties(request)
        except InputError as error:
            raise Refusal(StatusCode.INVALID_ARGUMENT, str(error)) from None
        if name in self._configured:
            raise belongs_to_source(name)
        with self._locks[hash(name) % len(self._locks)]:
            stream = self._archive.find(name)
            if stream is not None:
                stream.require_open(records.shape, layout)
                if self._holds(stream, batch.first_index, records):
                    properties["layout"] = stream.layout.updated(layout)
                    return self._archive.update(name, **properties), True
            probes = layout.probes or (stream and stream.layout.probes)
            if (
                probes
                and probes.settings is not None
                and (records.settings == probes.settings).all()
            ):
                request.chosen_settings, properties["nonrandom"] = True, FIXED_BASES
            require_end(name, batch.first_index, 0 if stream is None else stream.next_index)
            audit = self._audited(request, stream, records)
            if fault := audit and audit.fault():
                if not request.allow_nonrandom:
                    raise _not_random(fault)
                properties["nonrandom"] = cause_of_fault(fault)
            stream = self._archive.append(name, batch, layout, **properties)
            if audit is not None and not fault:
                self._audits[stream.uuid] = audit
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

    def _audited(
        self, request: pb.AppendRequest, stream: Stream | None, records: Records
    ) -> SettingAudit | None:
        """The stream's audit as it will be if the records are stored; None if they need none."""
        if request.chosen_settings or (request.allow_nonrandom and stream and stream.nonrandom):
            return None
        if stream is None:
            audit = SettingAudit(records.shape)
        else:
            earlier = resumed_audit(self._archive, stream, self._audits.get(stream.uuid))
            self._audits[stream.uuid], audit = earlier, copy.deepcopy(earlier)
        audit.add(records)
        return audit


def _properties(request: pb.AppendRequest) -> dict[str, Any]:
    """What a request says about its stream, apart from its layout."""
    properties: dict[str, Any] = {}
    if request.chosen_settings:
        start = request.batch.first_index
        properties["nonrandom"] = f"the producer chose the settings, first at record {start}"
    if request.HasField("stall_after"):
        if not 0 <= request.stall_after <= 1e9:
            raise InputError(f"use 0 to 1e9 seconds, not {request.stall_after}", "stall_after")
        properties["stall_after"] = request.stall_after
    return properties


def _not_random(fault: str) -> Refusal:
    return Refusal(
        StatusCode.INVALID_ARGUMENT,
        f"{fault}. If that is meant, set chosen_settings or allow_nonrandom. The stream is then "
        "marked for good, and can no longer give a purity",
        NOT_RANDOM,
    )
