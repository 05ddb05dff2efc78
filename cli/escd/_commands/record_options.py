"""Options of the verbs that read or write record files."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

RecordsPath = Annotated[
    Path,
    Argument(
        metavar="FILE",
        help="Records: CSV, PennyLane .npz or .npy, Huang's text, Mitiq's JSON, or an escd export.",
    ),
]
ShotsPerSetting = Annotated[
    int | None,
    Option(metavar="K", help="Each K consecutive records share a setting, and are one round."),
]
QubitOrder = Annotated[
    Literal["little", "big"],
    Option(case_sensitive=False, help="In a CSV, qubit 0 is rightmost (little) or leftmost (big)."),
]
AllowNonrandom = Annotated[
    bool,
    Option(
        "--allow-nonrandom",
        help="Take settings that are not uniform and independent. The false-alarm bound is lost.",
    ),
]
Start = Annotated[
    int | None, Option(min=0, metavar="INDEX", help="Begin with this record, counting from 0.")
]
Stop = Annotated[int | None, Option(min=0, metavar="INDEX", help="End before this record.")]
