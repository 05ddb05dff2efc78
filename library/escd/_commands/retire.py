"""`escd retire`."""

from typing import Annotated

from typer import Argument

from escd._commands import options


@options.in_groups
def run(
    stream: Annotated[str, Argument(help="The stream that is no longer measured.")],
    lab: options.Lab = options.DEFAULT_LAB,
    *,
    access: options.LabAccess,
) -> None:
    """Mark a stream as ended, so that it is not reported as stalled.

    Its records stay, and a new record opens it again.
    """

    with access.connect(lab) as archive:
        retired = archive.finish(stream, "retired")
    print(f"Retired {stream} at record {retired.next_index}.")
