"""Options of the verbs that read or write record files."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from escd_shared.errors import InputError

_RECORDS = (
    "Records: CSV or JSON tables, NumPy arrays, Huang's or Mitiq's shadows, Stim's shots, an escd "
    "export, or with --bases, rows of bits or a provider's result. Several files, or a folder of "
    "them, are one run."
)
RecordsPaths = Annotated[list[Path], Argument(metavar="FILE...", help=_RECORDS)]
PathsOrStream = Annotated[
    list[Path] | None,
    Argument(metavar="[FILE]...", help="Records, in any form that `detect` reads."),
]
Circuits = Annotated[
    Literal["in-order", "interleaved", "side-by-side"] | None,
    Option(
        case_sensitive=False,
        help="A job's circuits follow one another (the default); take turns, as one circuit "
        "repeated; or lie side by side, with one shot of each in a record (the default of scan).",
    ),
]
Bits = Annotated[
    int | None,
    Option(min=1, metavar="N", help="The bits of a shot, in Stim's b8 or dets or in hexadecimal."),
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
StartOrTime = Annotated[
    str | None,
    Option(metavar="INDEX|TIME", help="Begin with this record; with --stream, or ISO time."),
]
StopOrTime = Annotated[str | None, Option(metavar="INDEX|TIME", help="End before this one.")]
Last = Annotated[
    int | None, Option(min=1, metavar="N", help="With --stream: the N records before --stop.")
]


def require_one_source(files: list[Path] | None, stream: str | None) -> None:
    if bool(files) == (stream is not None):
        raise InputError("give the records as either a FILE or --stream NAME")


def require_use_for_order(qubit_order: str, orders_taken: list[str]) -> None:
    """With a stream, only a file of observables can have one."""
    if qubit_order != "little" and not orders_taken:
        raise InputError("nothing here would change with it; leave it out", "--qubit-order")


def index(text: str | None, flag: str) -> int | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (index := int(text)) >= 0:
            return index
    raise InputError("give a record index, from 0; times go with --stream", flag)
