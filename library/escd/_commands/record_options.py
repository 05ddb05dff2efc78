"""Options of the verbs that read or write record files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, Option

from escd._commands import remote
from escd._commands.options import qubits_in
from escd._commands.printing import note, progress_bar, warn
from escd_shared.errors import InputError

if TYPE_CHECKING:
    from escd._record_files.record_file import RecordFile

_RECORDS = "Files of records, or a folder of them, read as one run."
RecordsPaths = Annotated[list[Path], Argument(metavar="FILE...", help=_RECORDS)]
PathsOrStream = Annotated[list[Path] | None, Argument(metavar="[FILE]...", help=_RECORDS)]
Start = Annotated[
    int | None, Option(min=0, metavar="INDEX", help="Begin with this record, counting from 0.")
]
Stop = Annotated[int | None, Option(min=0, metavar="INDEX", help="End before this record.")]


@dataclass(frozen=True)
class Reading:
    """What users say of a file."""

    bases: Annotated[
        str | None,
        Option(
            metavar="LETTERS",
            help="The bases of every shot: Z for all qubits, or one letter for each, as in ZXY.",
        ),
    ] = None
    circuits: Annotated[
        str | None,
        Option(
            metavar="HOW",
            help="How a job's circuits relate: they differ (side-by-side), repeat one circuit "
            "(interleaved), or ran one after another (in-order). A number N means that N "
            "circuits take turns. Left out: side-by-side, unless they measure one state in "
            "several bases.",
        ),
    ] = None
    bits: Annotated[
        int | None,
        Option(
            min=1,
            metavar="N",
            help="The number of bits in a shot, for Stim's formats and hexadecimal.",
        ),
    ] = None
    shots_per_setting: Annotated[
        int | None,
        Option(metavar="K", help="Each K consecutive records share a setting, and are one round."),
    ] = None
    qubit_order: Annotated[
        Literal["little", "big"] | None,
        Option(
            case_sensitive=False,
            help="Whether qubit 0 is rightmost (little) or leftmost (big) in a string. Left out: "
            "the vendor's order if the file shows it, otherwise little.",
        ),
    ] = None
    physical_qubits: Annotated[
        str | None,
        Option(metavar="LIST", help="The device's qubit for each bit, from bit 0 on, as 2,3,4."),
    ] = None
    probes: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder from `escd probes`, if the jobs ran its circuits."),
    ] = None
    code: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The Stim circuit that produced these detection events or measurements.",
        ),
    ] = None

    @contextmanager
    def open(
        self,
        paths: Sequence[Path],
        *,
        tell: Callable[[str], None] = note,
        order_is_used: bool = False,
        **selection: Any,
    ) -> Iterator["RecordFile"]:
        """Under a progress bar. At the end it says how the file was read."""
        from escd._record_files.file import NamedError
        from escd._record_files.record_file import RecordFile
        from escd._shots.options import Options

        how: Any = self.circuits and self.circuits.lower()
        listed = self.physical_qubits
        qubits = qubits_in(listed, "--physical-qubits") if listed else None
        given: dict[str, Any] = {"circuits": int(how) if how and how.isdecimal() else how}
        given |= {"physical_qubits": qubits, "order_is_used": order_is_used}
        options = Options(**vars(self) | given)
        with (
            progress_bar("Reading") as bar,
            RecordFile(paths, options, report=bar, **selection) as file,
        ):
            try:
                yield file
            except InputError as error:
                # How it was read, as with too few bits, may be why an observable does not fit.
                warn(*() if isinstance(error, NamedError) else file.warnings)
                raise
        for line in file.notes:
            tell(line)
        warn(*file.warnings)

    def observables(self, path: Path) -> tuple[dict[str, Any], bool]:
        """A file of them, and whether its meaning depended on the qubit order."""
        from escd._monitor_files.observable_files import read_observables

        orders: list[str] = []
        document = read_observables(path, self.qubit_order, orders.append)
        for order in orders:
            note(order)
        return document, bool(orders)

    def require_none(self, order_has_other_use: bool) -> None:
        """For a stream."""
        if any(value for name, value in vars(self).items() if name != "qubit_order"):
            raise InputError("--bases and the other options for reading go with a FILE")
        if self.qubit_order == "big" and not order_has_other_use:
            raise InputError("nothing here would change with it; leave it out", "--qubit-order")


@dataclass(frozen=True)
class Selection:
    """A part of a file or of a stream."""

    start: Annotated[
        str | None,
        Option(
            metavar="INDEX|TIME", help="Begin with this record. With --stream, it may be a time."
        ),
    ] = None
    stop: Annotated[
        str | None, Option(metavar="INDEX|TIME", help="End before this record or time.")
    ] = None
    last: Annotated[
        int | None,
        Option(min=1, metavar="N", help="With --stream, take the N records before --stop."),
    ] = None

    def of_stream(self) -> dict[str, Any]:
        start, stop = map(remote.record_or_time, (self.start, self.stop))
        return {"start": start, "stop": stop, "last": self.last}

    def of_file(self) -> dict[str, Any]:
        if self.last:
            raise InputError("--last goes with --stream")
        return {"start": _index(self.start, "--start"), "stop": _index(self.stop, "--stop")}


def require_one_source(files: list[Path] | None, stream: str | None) -> None:
    if bool(files) == (stream is not None):
        raise InputError("give the records as either a FILE or --stream NAME")


def _index(text: str | None, flag: str) -> int | None:
    if text is None:
        return None
    with suppress(ValueError):
        if (index := int(text)) >= 0:
            return index
    raise InputError("give a record index, from 0; times go with --stream", flag)
