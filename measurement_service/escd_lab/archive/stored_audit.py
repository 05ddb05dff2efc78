"""Auditing settings that are archived already."""

import logging
from collections.abc import Iterator

from escd_lab.archive.refusals import Refusal
from escd_lab.archive.store import Archive
from escd_lab.archive.streams import Stream
from escd_shared import batch as batches
from escd_shared.audit import SettingAudit, cause_of_fault
from escd_shared.records import Records

log = logging.getLogger(__name__)

_RECENT_ROUNDS = 1 << 17
_RECENT_BYTES = 16 << 20


def resumed_audit(archive: Archive, stream: Stream, audit: SettingAudit | None) -> SettingAudit:
    """An audit that has reached the stream's end, after a restart or another lab's appends.

    A producer is waiting, so it goes back only as far as a fraction of a second allows.
    """
    if audit is not None and audit.next_index == stream.next_index:
        return audit
    fresh = SettingAudit(stream.shape, stream.next_index)
    if stream.nonrandom:  # an earlier producer's settings must not count against this one
        return fresh
    rounds = min(_RECENT_ROUNDS, batches.rounds_per_batch(stream.shape, _RECENT_BYTES))
    start = max(stream.first_index, stream.next_index - rounds * stream.shape.shots_per_setting)
    if audit is None or not start <= audit.next_index < stream.next_index:
        audit = SettingAudit(stream.shape, start)
    try:
        for records in _stored(archive, stream, audit.next_index):
            audit.add(records)
    except Refusal:  # damage to old records is no reason to refuse new ones
        return fresh
    if (fault := audit.fault()) is None:
        return audit
    archive.update(stream.name, nonrandom=cause_of_fault(fault))
    return fresh


def audit_format_1(archive: Archive) -> Iterator[None]:
    """Audit, once and whole, the streams that were appended before the archive kept verdicts.

    It yields after each read, so that the caller can stop.
    """
    for stream in (each for each in archive.streams() if each.unaudited):
        audit, fault = SettingAudit(stream.shape, stream.first_index), None
        try:
            for records in _stored(archive, stream, stream.first_index):
                audit.add(records)
                if fault := audit.fault():
                    break
                yield
            archive.update(stream.name, unaudited=False, nonrandom=cause_of_fault(fault or ""))
            log.info("stored settings audited", extra={"stream": stream.name, "fault": fault})
        except Refusal as error:
            facts = {"stream": stream.name, "cause": error}
            log.warning("stored settings will be audited at the next start", extra=facts)


def _stored(archive: Archive, stream: Stream, start: int) -> Iterator[Records]:
    while start < stream.next_index:
        run = archive.read(stream.name, start)[1]
        first = run[0].first_index
        records = batches.decode_run(run, stream.shape)[start - first : stream.next_index - first]
        yield records
        start += len(records)
