"""`escd backup`."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from escd._commands import printing


def run(
    data: Annotated[Path, Argument(help="The data folder of `escd up`, a lab or a verifier.")],
    target: Annotated[Path, Argument(help="A new folder for the copy.")],
) -> None:
    """Copy a data folder's SQLite stores, even while they are in use."""
    from escd._transfer.backup import back_up

    for copy in back_up(data, target):
        printing.say(f"Wrote {copy} ({copy.stat().st_size / 1e6:,.1f} MB).")
