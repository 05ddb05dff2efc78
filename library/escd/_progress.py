"""A line that shows how far a long call from Python has come, in a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from escd_shared.records import Records

_QUIET_SECONDS, _INTERVAL = 2.0, 0.25


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    """Gives a function that takes the text. Quick work shows nothing, and the line is wiped."""
    # A notebook's stderr is no terminal, but obeys a carriage return.
    seen = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    due, width = time.monotonic() + _QUIET_SECONDS, 0

    def show(text: str) -> None:
        nonlocal due, width
        if seen and time.monotonic() >= due:
            due, width = time.monotonic() + _INTERVAL, max(width, len(text))
            print(f"\r{text:{width}}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


def with_progress(pieces: Iterable[Records], given: object) -> Iterator[Records]:
    """The pieces of what a caller has `given`. If that is the pieces, the caller shows progress."""
    total, done = f" of {len(given):,}" if isinstance(given, Records) else "", 0
    with progress_line() as show:
        for piece in pieces:
            yield piece
            done += len(piece)
            if given is not pieces:
                show(f"escd: {done:,}{total} records")
