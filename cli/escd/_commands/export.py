import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from escd._commands import options, record_options
from escd._commands.printing import printable, warn
from escd._commands.progress import progress_bar
from escd_shared.errors import InputError


def run(
    stream: Annotated[str, Option(metavar="NAME", help="The stream to export.")],
    file: Annotated[Path | None, Argument(metavar="FILE", help="The file to write.")] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    file_format: Annotated[
        Literal["escd", "csv", "npz"] | None,
        Option(
            "--format",
            case_sensitive=False,
            help="By default csv or npz if the file's name ends so, else the lossless escd.",
        ),
    ] = None,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
    lab: options.Lab = "127.0.0.1:50051",
    lab_token: options.LabToken = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
) -> None:
    """Write the records that a stream holds now to a file."""
    from escd._transfer import exporting
    from escd._transfer.blocking_archive import BlockingArchive
    from escd_shared.address import Address
    from escd_shared.batch import decode_layout
    from escd_shared.client import Credentials

    path = file or out
    if path is None or (file and out):
        raise InputError("name one file to write, as in: escd export run.escd --stream NAME")
    kind = file_format or exporting.format_for(path)
    credentials = Credentials(lab_token, lab_tls, lab_ca, lab_cert, lab_key)
    with BlockingArchive(Address.parse(lab, "--lab"), credentials) as archive:
        found = archive.describe(stream).stream
        wanted = exporting.checked_range(found, start, stop)
        with progress_bar("Exporting") as report:
            exporting.export(archive, found, wanted, path, kind, report)
    # Not on standard output, which may be the file.
    done = f"Exported {len(wanted)} records of {stream}, {wanted[0]} to {wanted[-1]}, to {path}."
    print(printable(done), file=sys.stderr)
    if kind != "escd" and (shots := found.shape.shots_per_setting) > 1:
        warn(f"{kind} does not record rounds; read this file with --shots-per-setting {shots}")
    lost = ", ".join(name for name, value in decode_layout(found).known().items() if value)
    if kind != "escd" and lost:
        warn(f"{kind} does not record the stream's {lost.replace('_', ' ')}; the escd format does")
    if kind == "csv" and found.nonrandom:
        warn("csv cannot mark settings as chosen; import it with --bases or --allow-nonrandom")
