"""`escd import`."""

from typing import Annotated

from typer import Option

from escd._commands import options, record_options
from escd._commands.printing import note, progress_bar, say
from escd_shared.errors import EscdError


@options.in_groups
def run(
    files: record_options.RecordsPaths,
    stream: Annotated[str, Option(metavar="NAME", help="The stream to create or extend.")],
    lab: options.Lab = options.DEFAULT_LAB,
    *,
    reading: record_options.Reading,
    allow_nonrandom: Annotated[
        bool,
        Option(
            "--allow-nonrandom",
            help="Let settings that are not random into a random stream, which can then never "
            "give a purity.",
        ),
    ] = False,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
    access: options.LabAccess,
) -> None:
    """Append a file's records to a stream.

    The whole file is checked first. Running an import again adds only what is missing.
    """
    import tempfile

    from escd._transfer.importing import append_missing
    from escd._transfer.staged import Staged
    from escd_shared.audit.findings import DRAW
    from escd_shared.names import checked_stream_name

    checked_stream_name(stream)
    notes: list[str] = []
    source = reading.open(files, tell=notes.append, start=start, stop=stop)
    try:
        with (
            access.connect(lab) as archive,
            tempfile.TemporaryFile() as spool,
        ):
            with source as file:
                # A wrong address or token should not wait for a long file to be read.
                archive.find(stream)
                staged = Staged(file, spool)
            with progress_bar("Appending") as report:
                added = append_missing(
                    archive, stream, staged, allow_nonrandom=allow_nonrandom, report=report
                )
    except OSError as error:
        raise EscdError(
            f"cannot keep a temporary copy of the records: {error.strerror}; "
            "set TMPDIR to a folder with room"
        ) from None
    known = f"; {staged.count - added} were there already" if added < staged.count else ""
    print(f"Imported {added} records into {stream} ({staged.shape}){known}.")
    if staged.fault and added:
        cause = staged.fault.removesuffix(f"; {DRAW}")  # Grouped jobs are no mistake.
        note(f"{cause}. So {stream} is marked as not random, and gives no purity")
    for line in notes:
        say(line)
