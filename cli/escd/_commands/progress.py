"""Progress bars."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from escd._commands.printing import note, warn
from escd_shared.errors import InputError

if TYPE_CHECKING:
    from escd._audited import AuditedRecords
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
    paths: Sequence[Path], *, tell: Callable[[str], None] = note, **options: Any
) -> Iterator["RecordFile"]:
    """Record files under a progress bar. The block ends only once all of it has been judged."""
    from escd._record_files.piece import NamedError
    from escd._record_files.record_file import NONRANDOM_LIMITS, RecordFile

    with progress_bar("Reading") as report, RecordFile(paths, report=report, **options) as file:
        try:
            yield file
        except InputError as error:
            # How the file was read, as with too few bits, may be why an observable does not fit.
            warn(*() if isinstance(error, NamedError) else file.warnings)
            raise
        file.finish()
    for line in file.notes:
        tell(line)
    warn(*file.warnings)
    if file.fault:
        warn(f"{file.fault}. Going on as asked: {NONRANDOM_LIMITS}")


def audited(file: "RecordFile", allow_nonrandom: bool) -> "AuditedRecords":
    """Where Python would warn that a result needs random settings, a verb refuses unless told."""
    from escd._audited import AuditedRecords

    def complain(message: str) -> None:
        if not allow_nonrandom:
            raise InputError(f"{file.path}: {message}. To go on regardless, pass --allow-nonrandom")

    return AuditedRecords(file.records(), complain, whole=True)
