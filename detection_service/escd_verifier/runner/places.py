"""Where in its stream a monitor begins, and whether the stream still holds that place."""

from contextlib import aclosing

import grpc

from escd_shared.client import ArchiveError
from escd_shared.errors import EscdError, InputError
from escd_shared.stubs import archive_pb2 as pb
from escd_verifier.refusals import LabUnavailableError
from escd_verifier.runner.labs import Found, Labs
from escd_verifier.store.monitors import Place
from escd_verifier.store.progress import Anchor

_RESET = "Reset the monitor to watch the stream as it is now"


def place_in(stream: pb.Stream, start: str | int) -> Place:
    ends = {"latest": stream.next_index, "earliest": stream.first_index}
    cursor = ends[start] if start in ends else int(start)
    if cursor < stream.first_index:
        raise InputError(
            f"the records before {stream.first_index} have been pruned; start there or later",
            "start",
        )
    return Place(str(start), stream.uuid, cursor + -cursor % stream.shape.shots_per_setting)


def locate(labs: Labs, name: str, uuid: str) -> Found:
    """`LabUnavailableError` if it may yet turn up; any other `EscdError` if it never will."""
    found = labs.by_uuid().get(uuid)
    for lab in [found.lab] if found else labs.all:
        if lab.trouble is not None:
            raise LabUnavailableError(lab.trouble)
    if found:
        return found
    if any(name in lab.streams for lab in labs.all):
        raise EscdError(
            f"the archive of {name} was replaced: the stream that has this name now is not the one "
            f"that the monitor was reading. {_RESET}"
        )
    raise EscdError(f"the stream {name} is no longer in any lab that this verifier follows")


async def fault_at(found: Found, cursor: int, anchor: Anchor | None) -> str | None:
    """Why a monitor cannot go on from `cursor`, if it cannot."""
    stream = found.stream
    if cursor < stream.first_index:
        return (
            f"it needs the records from {cursor} on, but those before {stream.first_index} have "
            "been pruned. Reset the monitor to go on without them"
        )
    if anchor is None or anchor.first_index < stream.first_index:
        return None
    if anchor.stop_index <= stream.next_index and await _is_unchanged(found, anchor):
        return None
    return (
        f"the archive no longer holds the records that the monitor read before {cursor}; it may "
        f"have been restored from an older backup. {_RESET}"
    )


async def _is_unchanged(found: Found, anchor: Anchor) -> bool:
    batches = found.lab.client.subscribe(
        found.stream.name, anchor.first_index, anchor.stop_index, uuid=found.stream.uuid
    )
    try:
        async with aclosing(batches):
            return (await anext(batches)).batch.checksum == anchor.checksum
    except ArchiveError as error:
        # Records that were pruned or damaged after being read are no longer the monitor's concern.
        if error.code in (grpc.StatusCode.OUT_OF_RANGE, grpc.StatusCode.DATA_LOSS):
            return True
        raise
