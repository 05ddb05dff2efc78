"""What the background loops share: being woken early, and outliving a failure."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from sqlalchemy.exc import SQLAlchemyError

from escd_shared.database import cause_of
from escd_verifier import metrics

log = logging.getLogger(__name__)


class Bell:
    """Wakes one waiting loop. A ring while the loop is busy is kept for its next wait."""

    def __init__(self) -> None:
        self._rung = asyncio.Event()

    def ring(self) -> None:
        self._rung.set()

    async def wait(self, at_most: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(at_most):
                await self._rung.wait()
        self._rung.clear()


@contextmanager
def surviving(chore: str) -> Iterator[None]:
    """Log a failure and go on. A loop that died would leave the service up but blind."""
    try:
        yield
    except SQLAlchemyError as error:
        metrics.STORE_ERRORS.inc()
        log.error("the store failed", extra={"while": chore, "cause": cause_of(error)})
    except Exception:
        log.exception("unexpected failure", extra={"while": chore})
