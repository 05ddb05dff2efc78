"""Running one source under its lease, and reporting how it ends."""

import asyncio
import logging
from contextlib import suppress

from escd_lab import metrics
from escd_lab.archive import leases
from escd_lab.archive.refusals import LeaseLostError, StorageError
from escd_lab.archive.store import LEASE_SECONDS, Archive
from escd_lab.sources.source import Source
from escd_lab.sources.workers import NoWorkerError, Workers
from escd_lab.sources.writer import ArchiveWriter
from escd_shared.errors import EscdError
from escd_shared.probes import FIXED_BASES
from escd_shared.stubs import archive_pb2 as pb

log = logging.getLogger(__name__)

_LEASE_POLL = 1.0
_WORKER_PAUSE = 3.0


async def declare(source: Source, archive: Archive, workers: Workers) -> None:
    """Make sure that the source has its stream. This comes before `supervise`."""
    try:
        await source.resolve(archive.find(source.name), workers)
    except EscdError as error:
        raise EscdError(f"the stream {source.name}: {error}") from None
    known: dict[str, object] = {"declared_order": source.declared_order}
    if source.probes and source.probes.settings is not None:
        known["nonrandom"] = FIXED_BASES
    archive.declare(source.name, source.shape, source.kind, source.layout, **known)


async def supervise(source: Source, archive: Archive, workers: Workers) -> None:
    """Returns when the source has finished or failed. It raises nothing into other streams."""
    status, facts = source.status, {"stream": source.name}
    failed = metrics.SOURCE_FAILED.labels(source.name)
    while status.state == pb.STREAM_STATE_RUNNING:
        try:
            status.detail = await _run_under_lease(
                source, ArchiveWriter(archive, source.name, status), workers
            )
            status.state = pb.STREAM_STATE_FINISHED
            log.info("source finished", extra=facts | {"cause": status.detail})
        except LeaseLostError as error:
            log.warning("source stands by", extra=facts | {"cause": error})
        except NoWorkerError as error:
            status.detail = f"waiting to try again: {error}"
            log.warning("source must wait", extra=facts | {"cause": error})
            await asyncio.sleep(_WORKER_PAUSE)
        except Exception as error:
            expected = isinstance(error, EscdError)
            status.detail = (str(error) if expected else repr(error))[:1000]
            status.state = pb.STREAM_STATE_FAILED
            failed.set(1)
            log.error(
                "source failed", extra=facts | {"cause": status.detail}, exc_info=not expected
            )


async def _run_under_lease(source: Source, writer: ArchiveWriter, workers: Workers) -> str:
    holder = (writer.archive, writer.name, writer.lease)
    while not await writer.retried(lambda: leases.take(*holder)):
        source.status.detail = "standing by: another lab on this database runs the source"
        await asyncio.sleep(_LEASE_POLL)
    source.status.detail = "starting"
    log.info("source started", extra={"stream": source.name, "shape": source.shape})
    if not writer.archive.is_shared:
        return await _run(source, writer, workers)
    renewing = asyncio.create_task(_renew(*holder))
    try:
        return await _run(source, writer, workers)
    finally:
        renewing.cancel()
        with suppress(StorageError, LeaseLostError):
            await asyncio.to_thread(leases.give_up, *holder)


async def _run(source: Source, writer: ArchiveWriter, workers: Workers) -> str:
    """The archive remembers the end, for when the stream has left lab.toml."""
    reason = await source.run(writer, workers)
    await writer.update(finished=reason)
    return reason


async def _renew(archive: Archive, name: str, lease: str) -> None:
    """If the lease is lost, the source learns it from its next write."""
    with suppress(LeaseLostError):
        while True:
            await asyncio.sleep(LEASE_SECONDS / 4)
            with suppress(StorageError):
                await asyncio.to_thread(leases.renew, archive, name, lease)
