"""Progress bars."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from escd._commands.printing import note, warn

if TYPE_CHECKING:
    from escd._record_files.record_file import RecordFile


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function that takes the share done. Only a terminal sees the bar."""
    if not sys.stderr.isatty():
        yield lambda _share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def reading(
    path: Path, *, tell: Callable[[str], None] = note, **options: Any
) -> Iterator["RecordFile"]:
    """A record file under a progress bar. The block ends only once all of it has been judged."""
    from escd._record_files.record_file import NONRANDOM_LIMITS, RecordFile

    with progress_bar("Reading") as report, RecordFile(path, report=report, **options) as file:
        yield file
        file.finish()
    if file.order:
        tell(file.order)
    warn(*file.warnings)
    if file.fault:
        warn(f"{file.fault}. Going on as asked: {NONRANDOM_LIMITS}")
