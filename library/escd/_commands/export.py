"""`escd export`."""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from escd._commands import options, record_options
from escd._commands.printing import printable, progress_bar, warn
from escd_shared.errors import InputError


@options.in_groups
def run(
    stream: Annotated[str, Option(metavar="NAME", help="The stream to export.")],
    file: Annotated[Path | None, Argument(metavar="FILE", help="The file to write.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    file_format: Annotated[
        Literal["escd", "csv", "npz"] | None,
        Option(
            "--format",
            case_sensitive=False,
            help="Left out: csv or npz if the file's name ends so, otherwise escd, which is "
            "lossless.",
        ),
    ] = None,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
    lab: options.Lab = options.DEFAULT_LAB,
    *,
    access: options.LabAccess,
) -> None:
    """Write the records that a stream holds now to a file."""
    from escd._transfer import exporting

    path = file or out
    if path is None or (file and out):
        raise InputError("name one file to write, as in: escd export run.escd --stream NAME")
    kind = file_format or exporting.format_for(path)
    with access.connect(lab) as archive:
        found = archive.describe(stream).stream
        wanted = exporting.checked_range(found, start, stop)
        with progress_bar("Exporting") as report:
            warnings = exporting.export(archive, found, wanted, path, kind, report)
    # Not on standard output, which may be the file.
    done = f"Exported {len(wanted)} records of {stream}, {wanted[0]} to {wanted[-1]}, to {path}."
    print(printable(done), file=sys.stderr)
    warn(*warnings)
