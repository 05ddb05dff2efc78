"""What a command does when it is told to stop."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """SIGTERM and SIGHUP leave the block as Ctrl-C does, so that its temporary files are removed.

    A signal that is ignored, as under `nohup`, stays so.
    """
    known = (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP"))
    taken = [n for n in known if n and signal.getsignal(n) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, lambda received, _frame: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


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
