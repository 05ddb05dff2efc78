"""Cleaning up when a command is told to stop."""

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
