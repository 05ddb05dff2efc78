"""A stretch of a stream, from indices or times."""

from contextlib import aclosing
from datetime import datetime

from escd_shared.client import ArchiveClient
from escd_shared.errors import InputError
from escd_shared.stubs import archive_pb2 as pb


async def whole_rounds(
    client: ArchiveClient,
    stream: pb.Stream,
    start: int | datetime | None,
    stop: int | datetime | None,
    *,
    last: int | None = None,
    least: int = 1,
) -> range:
    """The records of `least` or more rounds. An end that is left out is the archive's own."""
    first, end, shots = stream.first_index, stream.next_index, stream.shape.shots_per_setting
    held = f"the archive holds the records from {first} up to {end}"
    if start is not None and last is not None:
        raise InputError("give `start` or `last`, not both", "last")
    start = await record_at(client, stream, start) if isinstance(start, datetime) else start
    stop = await record_at(client, stream, stop) if isinstance(stop, datetime) else stop
    stop = end if stop is None else stop
    if start is None:
        start = first if last is None else max(first, stop - last)
    if stop > end:
        raise InputError(f"{held}; use at most {end}", "stop")
    if start < first:
        raise InputError(f"{held}; use at least {first}", "start")
    start, stop = start + -start % shots, stop - stop % shots
    if stop - start < least * shots:
        need = "a standard error takes 2 rounds or more" if least > 1 else "it has no whole round"
        raise InputError(f"{need}, and {held}; widen it", "start")
    return range(start, stop)


async def record_at(client: ArchiveClient, stream: pb.Stream, moment: datetime) -> int:
    """The first record of the first batch that ended at or after `moment`; else the stream's end.

    It bisects, so where the lab's clock went back it finds one of several such places.
    """
    shots = stream.shape.shots_per_setting
    low, high = stream.first_index // shots, stream.next_index // shots
    while low < high:
        middle = (low + high) // 2
        ended_at = await measured_at(client, stream, middle * shots)
        low, high = (low, middle) if ended_at >= moment.timestamp() else (middle + 1, high)
    return low * shots


async def measured_at(client: ArchiveClient, stream: pb.Stream, record: int) -> float:
    """The end of its batch."""
    shots = stream.shape.shots_per_setting
    start = record - record % shots
    batches = client.subscribe(stream.name, start, start + shots, uuid=stream.uuid)
    async with aclosing(batches):
        return (await anext(batches)).batch.ended_at / 1e9
