"""`escd retire`."""

from typing import Annotated

from typer import Argument

from escd._commands import options


def run(
    stream: Annotated[str, Argument(help="The stream that is no longer measured.")],
    lab: options.Lab = "127.0.0.1:50051",
    lab_token: options.LabToken = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
) -> None:
    """Say that a stream has ended, so that its silence is no stall.

    Its records stay, and a new one opens it again.
    """
    from escd._transfer.blocking_archive import BlockingArchive
    from escd_shared.address import Address
    from escd_shared.client import Credentials

    credentials = Credentials(lab_token, lab_tls, lab_ca, lab_cert, lab_key)
    with BlockingArchive(Address.parse(lab, "--lab"), credentials) as archive:
        retired = archive.finish(stream, "retired")
    print(f"Retired {stream} at record {retired.next_index}.")
