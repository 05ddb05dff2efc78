"""The files that users have: one module a format."""

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from escd_shared.records import Records


def read_records(
    path: str | PathLike[str],
    *,
    shots_per_setting: int | None = None,
    qubit_order: Literal["little", "big"] = "little",
    allow_nonrandom: bool = False,
) -> "Records":
    """All the records of a CSV, PennyLane, Huang, Mitiq or escd file, recognised by its content.

    With `shots_per_setting=k`, each k consecutive records are one round; an export knows its own.
    `qubit_order="big"` reads a CSV in which qubit 0 is leftmost. Settings that are plainly not
    uniform and independent raise `InputError`, as a bad row does, unless `allow_nonrandom` is set.
    """
    # Reading a monitor file passes through this package, and needs neither NumPy nor numba.
    from escd._files.record_file import RecordFile
    from escd_shared.records import Records

    with RecordFile(
        Path(path),
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        allow_nonrandom=allow_nonrandom,
    ) as file:
        return Records.concatenate(list(file.records()))
