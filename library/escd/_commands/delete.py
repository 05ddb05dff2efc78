"""`escd delete`."""

from typing import Annotated

from typer import Argument, Option

from escd._commands import options
from escd_shared.errors import InputError


@options.in_groups
def run(
    stream: Annotated[str, Argument(help="The stream to delete.")],
    yes: Annotated[
        bool, Option("--yes", help="Confirm. Without this, nothing is deleted.")
    ] = False,
    lab: options.Lab = options.DEFAULT_LAB,
    *,
    access: options.LabAccess,
) -> None:
    """Delete a stream and all its records, for good."""

    with access.connect(lab) as archive:
        found = archive.describe(stream).stream
        what = f"{stream} and its {found.next_index - found.first_index} records"
        if not yes:
            raise InputError(
                f"this would delete {what} for good, and fail its monitors. Pass --yes to go "
                "ahead, or use `escd retire` to keep the records"
            )
        archive.delete(found)
    print(f"Deleted {what}.")
