"""Copying SQLite stores while their services write to them."""

import os
import sqlite3
import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

from escd_shared.errors import EscdError, InputError

# The verifier comes first, so that the archive's copy holds all that its monitors have read.
_STORES = ("verifier.sqlite3", "verifier/verifier.sqlite3", "lab.sqlite3", "lab/lab.sqlite3")
_STEPS_BETWEEN_SIGNALS = 100_000


def back_up(data: Path, target: Path) -> list[Path]:
    """Give `target` the stores in `data`, laid out alike. No file appears until all are whole."""
    stores = [name for name in _STORES if (data / name).is_file()]
    if not stores:
        raise InputError(
            f"{data} holds no SQLite store of a lab or a verifier. For PostgreSQL, use pg_dump"
        )
    copies = [target / name for name in stores]
    if taken := [copy for copy in copies if copy.exists()]:
        raise InputError(f"{taken[0]} exists; choose a new folder for each backup")
    try:
        with ExitStack() as cleanup:
            partials = []
            for name, copy in zip(stores, copies, strict=True):
                copy.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
                folder = tempfile.TemporaryDirectory(".partial", ".escd-", copy.parent)
                partials.append(Path(cleanup.enter_context(folder), copy.name))
                _copy(data / name, partials[-1])
            for partial, copy in zip(partials, copies, strict=True):
                partial.replace(copy)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or error
        raise EscdError(f"cannot back up {data} to {target}: {cause}") from None
    return copies


def _copy(store: Path, copy: Path) -> None:
    """It reads one snapshot. SQLite's backup command would start again after every write."""
    copy.touch(0o600)  # it holds the webhooks' secrets
    with closing(sqlite3.connect(f"{store.resolve().as_uri()}?mode=ro", 30, uri=True)) as live:
        live.set_progress_handler(lambda: 0, _STEPS_BETWEEN_SIGNALS)
        live.execute("VACUUM INTO ?", [str(copy.absolute())])
    with copy.open("r+b") as file:
        os.fsync(file.fileno())
