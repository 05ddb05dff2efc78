"""The measurement service as a process: start, serve, stop."""

import asyncio
import logging
import os
import signal
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import grpc

from escd_lab import maintenance, metrics
from escd_lab.archive.retention import Retention
from escd_lab.archive.store import Archive
from escd_lab.server.access import Tls, Tokens
from escd_lab.server.endpoint import serving
from escd_lab.server.servicer import Servicer
from escd_lab.sources.source import Source
from escd_lab.sources.supervision import declare, supervise
from escd_lab.sources.workers import Workers
from escd_shared.address import Address

log = logging.getLogger(__name__)

_STOP_WITHIN = 3.5
_AUDIT_BEFORE_LISTENING = 5.0
"""Seconds. The audit of a large archive from format 1 then goes on beside the serving."""


@dataclass(frozen=True)
class Options:
    data: str = field(repr=False)
    listen: Address
    tokens: Tokens = field(default_factory=Tokens)
    tls: Tls = field(default_factory=Tls)
    insecure: bool = False
    retention: Retention = field(default_factory=Retention)
    metrics_listen: Address | None = None
    keep_free: float | None = None


def serve(options: Options, sources: Sequence[Source]) -> None:
    """Run until SIGTERM or SIGINT."""
    options.listen.require_guard(
        guarded=options.tokens.are_set,
        insecure=options.insecure,
        token_flags="--token",
    )
    tls = options.tls.credentials()
    options.listen.require_free()  # gRPC would not give the cause
    if options.metrics_listen is not None:
        metrics.serve(options.metrics_listen, options.tokens.admit)
    with closing(Archive(options.data, options.keep_free)) as archive:
        asyncio.run(_declare(sources, archive))
        asyncio.run(_run(options, archive, sources, tls))


async def _declare(sources: Sequence[Source], archive: Archive) -> None:
    workers = Workers()
    try:
        for source in sources:
            await declare(source, archive, workers)
            for note in source.notes:
                log.warning("qubit order", extra={"stream": source.name, "note": note})
            flips = source.readout_flips
            if archive.expect_flips(source.name, flips).readout_flips != flips:
                note = "it will not count as having them; to keep the two apart, use a new name"
                log.warning(
                    "only some of the stream's records have readout flips",
                    extra={"stream": source.name, "note": note},
                )
    finally:
        await workers.stop()


async def _run(
    options: Options,
    archive: Archive,
    sources: Sequence[Source],
    tls: grpc.ServerCredentials | None,
) -> None:
    stopping = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    limits = {each.name: each.retain_records for each in sources if each.retain_records}
    retention = replace(options.retention, records_of=limits)
    servicer = Servicer(archive, {source.name: source.status for source in sources}, retention)
    tasks = [asyncio.create_task(maintenance.audit_old_streams(archive))]
    await asyncio.wait(tasks, timeout=_AUDIT_BEFORE_LISTENING)
    async with serving(servicer, options.listen, options.tokens, tls):
        log.info(
            "listening", extra={"address": str(options.listen), "data": archive.database.location}
        )
        workers = Workers()
        tasks += [asyncio.create_task(supervise(source, archive, workers)) for source in sources]
        tasks.append(asyncio.create_task(maintenance.keep_running_time(archive)))
        if retention:
            tasks.append(asyncio.create_task(maintenance.prune(archive, retention)))
        await stopping.wait()
        log.info("stopping")
        _exit_after(_STOP_WITHIN)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await workers.stop()
    # Calls that gRPC had to cut off need a moment to unwind, or it prints their tracebacks.
    if unwinding := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.wait(unwinding, timeout=0.5)


def _exit_after(seconds: float) -> None:
    """A thread stuck on a lost database must not hold up the exit. All that was told is durable."""
    timer = threading.Timer(seconds, os._exit, [0])
    timer.daemon = True
    timer.start()
