"""Options of the verbs that read or write record files."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

RecordsPath = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="Records: CSV, PennyLane .npz or .npy, Huang's text, Mitiq's JSON, an escd export, "
        "or with --bases, rows of bits or a saved Sampler result.",
    ),
]
Bases = Annotated[
    str | None,
    Option(metavar="LETTERS", help="How every shot was measured: Z, or a letter a qubit, as ZXY."),
]
ShotsPerSetting = Annotated[
    int | None,
    Option(metavar="K", help="Each K consecutive records share a setting, and are one round."),
]
QubitOrder = Annotated[
    Literal["little", "big"],
    Option(
        case_sensitive=False, help="In strings, qubit 0 is rightmost (little) or leftmost (big)."
    ),
]
AllowNonrandom = Annotated[
    bool,
    Option(
        "--allow-nonrandom",
        help="Take settings that are not uniform and independent. Only observables with one "
        "basis keep the false-alarm bound.",
    ),
]
Start = Annotated[
    int | None, Option(min=0, metavar="INDEX", help="Begin with this record, counting from 0.")
]
Stop = Annotated[int | None, Option(min=0, metavar="INDEX", help="End before this record.")]
