"""`escd delete`."""

from typing import Annotated

from typer import Argument, Option

from escd._commands import options
from escd_shared.errors import InputError


def run(
    stream: Annotated[str, Argument(help="The stream to delete.")],
    yes: Annotated[bool, Option("--yes", help="Go ahead. Without it, nothing is deleted.")] = False,
    lab: options.Lab = "127.0.0.1:50051",
    lab_token: options.LabToken = None,
    lab_tls: options.LabTls = False,
    lab_ca: options.LabCa = None,
    lab_cert: options.LabCert = None,
    lab_key: options.LabKey = None,
) -> None:
    """Delete a stream and all its records, for good."""
    from escd._transfer.blocking_archive import BlockingArchive
    from escd_shared.address import Address
    from escd_shared.client import Credentials

    credentials = Credentials(lab_token, lab_tls, lab_ca, lab_cert, lab_key)
    with BlockingArchive(Address.parse(lab, "--lab"), credentials) as archive:
        found = archive.describe(stream).stream
        what = f"{stream} and its {found.next_index - found.first_index} records"
        if not yes:
            raise InputError(
                f"this would delete {what} for good, and fail its monitors. Pass --yes to go "
                "ahead, or use `escd retire` to keep the records"
            )
        archive.delete(found)
    print(f"Deleted {what}.")
