"""What the lab does to its archive in the background."""

import asyncio
import logging
import time
from contextlib import suppress

from escd_lab.archive.refusals import Refusal, StorageError
from escd_lab.archive.retention import Retention
from escd_lab.archive.store import Archive
from escd_lab.archive.stored_audit import audit_format_1

log = logging.getLogger(__name__)

_TICK = 2.0
_SAVE_EVERY = 60
_LEAST_STEP = 5


async def audit_old_streams(archive: Archive) -> None:
    steps = audit_format_1(archive)
    while await asyncio.to_thread(next, steps, "done") != "done":
        pass


async def prune(archive: Archive, retention: Retention) -> None:
    while True:
        try:
            await asyncio.to_thread(retention.prune, archive)
        except Refusal as error:
            log.warning("retention must wait", extra={"cause": str(error)})
        await asyncio.sleep(_TICK)


async def keep_running_time(archive: Archive) -> None:
    """Save it now and then, and log when the wall clock steps away from it."""
    saved, offset = time.monotonic(), time.time() - time.monotonic()
    try:
        while True:
            await asyncio.sleep(_TICK)
            step = time.time() - time.monotonic() - offset
            offset += step
            if abs(step) >= _LEAST_STEP:
                log.warning("the clock stepped", extra={"seconds": round(step)})
            if time.monotonic() >= saved + _SAVE_EVERY:
                saved = time.monotonic()
                await asyncio.to_thread(_save, archive)
    finally:
        await asyncio.to_thread(_save, archive)


def _save(archive: Archive) -> None:
    with suppress(StorageError), archive.writing() as connection:
        archive.running_time.save(connection)
