"""Where in its stream a monitor begins, and whether the stream still lets it resume."""

import time
from contextlib import aclosing

import grpc

from escd_core.monitor.spec import MonitorSpec
from escd_shared.client import ArchiveError
from escd_shared.errors import EscdError, InputError
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.errors import LabUnavailableError
from escd_verifier.runner.labs import Labs, LabStream
from escd_verifier.store.monitors import StartPosition
from escd_verifier.store.progress import LastBatch
from escd_verifier.store.tables import Row

_RESET = "Reset the monitor to watch the stream as it is now"

_OLD_RECORDS, _OLD_SECONDS = 20_000, 600
"""An alarm this far behind its stream's end, in both, comes from catching up after an outage."""

DEFAULT_START = "default"


def start_of(spec: MonitorSpec) -> object:
    return spec.start if "start" in spec.model_fields_set else DEFAULT_START


def start_position(stream: pb.Stream, start: object) -> StartPosition:
    if start == DEFAULT_START:
        # At the end of a finished stream, such as an imported file, there is nothing to wait for.
        start = "earliest" if stream.state == pb.STREAM_STATE_FINISHED else "latest"
    ends = {"latest": stream.next_index, "earliest": stream.first_index}
    cursor = ends[str(start)] if start in ends else int(str(start))
    if cursor < stream.first_index:
        raise InputError(
            f"the records before {stream.first_index} have been pruned; start there or later",
            "start",
        )
    cursor += -cursor % stream.shape.shots_per_setting
    return StartPosition(str(start), stream.uuid, cursor, stream.next_index)


def is_replayed(monitor: Row, record: int, measured_at: float, next_index: int) -> bool:
    late = next_index - record > _OLD_RECORDS and time.time() - measured_at > _OLD_SECONDS
    return late or record < (monitor.live_from or 0)


def find_stream(labs: Labs, name: str, uuid: str) -> LabStream:
    """`LabUnavailableError` if it may yet turn up; any other `EscdError` if it never will."""
    found = labs.by_uuid().get(uuid)
    for lab in [found.lab] if found else labs.all:
        if lab.error is not None:
            raise LabUnavailableError(lab.error)
    if found:
        return found
    if any(name in lab.streams for lab in labs.all):
        raise EscdError(
            f"the archive of {name} was replaced: the stream that has this name now is not the one "
            f"that the monitor was reading. {_RESET}"
        )
    raise EscdError(f"the stream {name} is no longer in any lab that this verifier follows")


async def resume_error(found: LabStream, cursor: int, last_batch: LastBatch | None) -> str | None:
    """Why a monitor cannot go on from `cursor`, if it cannot."""
    stream = found.stream
    if last_batch is None or last_batch.first_index < stream.first_index:
        return None
    if last_batch.stop_index <= stream.next_index and await _is_unchanged(found, last_batch):
        return None
    return (
        f"the archive no longer holds the records that the monitor read before {cursor}; it may "
        f"have been restored from an older backup. {_RESET}"
    )


async def _is_unchanged(found: LabStream, last_batch: LastBatch) -> bool:
    batches = found.lab.client.subscribe(
        found.stream.name, last_batch.first_index, last_batch.stop_index, uuid=found.stream.uuid
    )
    try:
        async with aclosing(batches):
            return (await anext(batches)).batch.checksum == last_batch.checksum
    except ArchiveError as error:
        # Records that were pruned or damaged after being read are no longer the monitor's concern.
        if error.code in (grpc.StatusCode.OUT_OF_RANGE, grpc.StatusCode.DATA_LOSS):
            return True
        raise
