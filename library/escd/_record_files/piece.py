"""What every reader of a record format is given, and what it yields."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

from escd._shots import records as public
from escd._shots.jobs import Arrangement, Job
from escd_shared.arrays import Bytes, Integers
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.records import Records, Shape

ScanOf = Literal["everything", "observables"]
"""A scan lays a job's circuits side by side, unless it is told otherwise or they read one state."""


@dataclass(frozen=True)
class Options:
    """What the user says about a file, and what the user is to be told of it."""

    bases: str | None = None
    """Of every shot, with qubit 0 rightmost."""
    big_endian: bool = False
    shots_per_setting: int | None = None
    circuits: Arrangement | None = None
    bits: int | None = None
    in_given_order: bool = False
    """Files of which only some have dates are taken as they are listed, and not refused."""

    for_scan: ScanOf | None = None

    warnings: dict[str, None] = field(default_factory=dict)
    notes: dict[str, None] = field(default_factory=dict)
    """What was assumed, where the file does not say. Only a command prints these."""

    def warn(self, text: str) -> None:
        self.warnings[text] = None

    def note(self, text: str) -> None:
        self.notes[text] = None

    @property
    def joins_circuits(self) -> bool:
        """Circuits that a file does not group into jobs are then one job, and not one each."""
        return self.circuits in ("interleaved", "side-by-side")

    def required_bases(self) -> str:
        if self.bases is None:
            raise InputError(
                "it holds bits but no bases; say how they were measured, as in --bases Z "
                "(bases='Z')"
            )
        return self.bases


@dataclass(frozen=True)
class Piece:
    """Consecutive records of a file, and what the file says about them."""

    records: Records
    progress: float
    """The share of the file that has been read."""
    lines: Integers | None = None
    """The line of each record, in formats that have a line a record."""
    backend: str = ""

    def described(self, **fields: Any) -> "Piece":
        return replace(self, records=self.records.described(**fields))


@dataclass(frozen=True)
class Contents:
    """Either `pieces`, or `jobs` that have yet to be put in order and laid out."""

    format: str
    pieces: Iterable[Piece] = ()
    first_index: int = 0
    takes_order: bool = False
    """`--qubit-order big` may be said of it."""
    jobs: Sequence[Job] = ()
    started: Any = None
    """The time of the first of the pieces, if they have times."""


class NamedError(InputError):
    """Its message begins with the file."""


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    try:
        yield
    except NamedError:
        raise
    except InputError as error:
        place = f"{path}, {error.field}" if error.field else path
        raise NamedError(f"{place}: {error.reason}") from None
    except OSError as error:
        raise NamedError(f"cannot read {path}: {error.strerror or error}") from None


def local_piece(bases: Bytes, bits: Bytes, progress: float, lines: Integers | None = None) -> Piece:
    """One round a row; column q is qubit q."""
    return Piece(Records(Shape(bases.shape[1]), bases, bits), progress, lines)


def fixed_piece(
    bits: Bytes,
    options: Options,
    progress: float,
    lines: Integers | None = None,
    layout: Layout = Layout(),
) -> Piece:
    """For a format that holds only bits."""
    records = public.Records.from_shots(bits, options.required_bases())
    return Piece(records.described(layout=layout), progress, lines)
