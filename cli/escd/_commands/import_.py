from typing import Annotated

from typer import Option

from escd._commands import options, record_options
from escd._commands.printing import say
from escd._commands.progress import progress_bar, reading
from escd_shared.errors import EscdError


def run(
    files: record_options.RecordsPaths,
    stream: Annotated[str, Option(metavar="NAME", help="The stream to create or extend.")],
    lab: options.Lab = "127.0.0.1:50051",
    bases: record_options.Bases = None,
    circuits: record_options.Circuits = None,
    bits: record_options.Bits = None,
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    allow_nonrandom: record_options.AllowNonrandom = False,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
    lab_token: options.LabToken = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
) -> None:
    """Append a file's records to a stream.

    The whole file is checked first. Running an import again adds only what is missing.
    """
    import tempfile

    from escd._transfer.blocking_archive import BlockingArchive
    from escd._transfer.importing import append_missing
    from escd._transfer.staged import Staged
    from escd_shared.address import Address
    from escd_shared.client import Credentials
    from escd_shared.names import checked_stream_name

    checked_stream_name(stream)
    credentials = Credentials(lab_token, lab_tls, lab_ca, lab_cert, lab_key)
    notes: list[str] = []
    source = reading(
        files,
        tell=notes.append,
        bases=bases,
        circuits=circuits,
        bits=bits,
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        allow_nonrandom=allow_nonrandom,
        start=start,
        stop=stop,
    )
    try:
        with (
            BlockingArchive(Address.parse(lab, "--lab"), credentials) as archive,
            tempfile.TemporaryFile() as spool,
        ):
            with source as records:
                # A wrong address or token should not wait for a long file to be read.
                archive.find(stream)
                staged = Staged(records, spool)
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
    for line in notes:
        say(line)
