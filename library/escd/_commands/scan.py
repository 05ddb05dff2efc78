"""`escd scan`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import escd
from escd._commands import options, printing, record_options, remote
from escd._commands.options import FOUND_EXIT_CODE
from escd._commands.printing import note, progress_bar, say, warn
from escd_shared.errors import EscdError, InputError
from escd_shared.text import listed_names


@options.in_groups
def run(
    files: record_options.PathsOrStream = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="Read a lab's stream in place of files.")
    ] = None,
    observables: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="What to scan. Left out: every qubit, neighbouring pairs, the parity and the "
            "mean.",
        ),
    ] = None,
    risk: Annotated[float, Option(help="The chance of any false finding.")] = 0.01,
    tolerance: Annotated[float, Option(help="Ignore changes up to this size.")] = 0,
    as_json: options.Json = False,
    plot: options.Plot = None,
    keep: Annotated[
        Path | None,
        Option(
            metavar="MASK.npy", help="Save a mask that is true for the records at the usual level."
        ),
    ] = None,
    level: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="The level for --keep, if none holds three quarters of the run.",
        ),
    ] = None,
    fail_on_change: Annotated[
        bool,
        Option(
            "--fail-on-change",
            help=f"Exit with {FOUND_EXIT_CODE} if anything changed, and else with 1 "
            "if something could not be tested.",
        ),
    ] = False,
    *,
    reading: record_options.Reading,
    selection: record_options.Selection,
    lab: Annotated[
        str | None,
        Option(
            envvar="ESCD_LAB",
            metavar="HOST:PORT",
            help="The stream's lab. Left out: the one that --url names, or 127.0.0.1:50051.",
        ),
    ] = None,
    access: options.LabAccess,
    url: Annotated[
        str | None,
        Option(
            "--url",
            envvar="ESCD_URL",
            metavar="URL",
            help="A verifier to ask for the lab's address.",
        ),
    ] = None,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Find whether and when saved records drifted, and which to keep."""
    from escd._audited import AuditedRecords
    from escd._results.display import check_picture_file

    record_options.require_one_source(files, stream)
    if plot is not None:
        check_picture_file(plot)
    if keep is not None and (
        keep.suffix != ".npy" or keep.resolve() in map(Path.resolve, files or ())
    ):
        raise InputError("name a file of its own that ends in .npy", "--keep")
    if level is not None and keep is None:
        raise InputError("it goes with --keep", "--level")
    wanted, ordered = reading.observables(observables) if observables else (None, False)
    if stream is None:
        with reading.open(files or [], order_is_used=ordered, **selection.of_file()) as file:
            found = escd.scan(file, wanted, risk, tolerance)
    else:
        from escd._transfer.exporting import Stretch, records_of
        from escd_shared.validation import validated

        reading.require_none(ordered)
        asked = validated(Stretch, selection.of_stream())
        if url and not lab:
            with remote.Verifier(url, token, ca).connect() as client:
                lab = client.stream(stream).lab
        with access.connect(lab or options.DEFAULT_LAB) as archive, progress_bar("Reading") as bar:
            stored = archive.describe(stream).stream
            stretch = archive.whole_rounds(stored, asked.start, asked.stop, asked.last)
            note(f"records {stretch.start} up to {stretch.stop} of {stream}")
            with closing(records_of(archive, stored, stretch, bar)) as pieces:
                found = escd.scan(AuditedRecords(pieces), wanted, risk, tolerance)
    warn(*found.warnings)
    if as_json:
        warnings = found.warnings + (file.warnings if files else [])
        printing.as_json(found.document() | {"warnings": warnings})
    else:
        say(*found.lines())
    if plot is not None:
        found.plot(plot)
    if keep is not None:
        _save(found, level, keep)
    if fail_on_change and found.changed:
        raise Exit(FOUND_EXIT_CODE)
    if fail_on_change and found.unwatched:
        raise EscdError(f"{listed_names(found.unwatched)} could not be tested, so may have changed")


def _save(found: "escd.Scan", level: int | None, path: Path) -> None:
    import numpy as np

    from escd._transfer.atomic_write import atomic_write

    flags = found.usual if level is None else found.at_level(level)
    with atomic_write(path) as file:
        np.save(file, flags)
    note(f"{path} marks {flags.sum():,} of the records {found.start:,} up to {found.stop:,}")
