"""The first second of a service's life."""

import gc
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def starting_a_service() -> Iterator[None]:
    """Put the service's imports in this block."""
    # Until the server takes the signals over there is nothing to drain.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: os._exit(0))
    # Modules live for ever, so looking for garbage among them is time lost, now and later.
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
