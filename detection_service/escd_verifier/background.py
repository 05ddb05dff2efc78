"""What the background loops share: being woken early, and going on after an error."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from escd_shared.database import cause_of
from escd_verifier import metrics

log = logging.getLogger(__name__)


class Wakeup:
    """Wakes one waiting loop. If it is set while the loop is busy, the next wait ends at once."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def set(self) -> None:
        self._event.set()

    async def wait(self, timeout: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                await self._event.wait()
        self._event.clear()


@contextmanager
def log_errors(activity: str) -> Iterator[None]:
    """Log a failure and go on. A loop that died would leave the service up but blind."""
    try:
        yield
    except SQLAlchemyError as error:
        metrics.STORE_ERRORS.inc()
        log.error("the store failed", extra={"while": activity, "cause": cause_of(error)})
    except Exception:
        log.exception("unexpected failure", extra={"while": activity})
