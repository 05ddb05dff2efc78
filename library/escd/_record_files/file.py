"""What every reader is given."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from escd._shots.options import Options
from escd_shared.errors import InputError


@dataclass(frozen=True)
class File:
    path: Path
    options: Options
    shelf: IO[bytes]
    """A temporary file, for shots that cannot be passed on as they come."""

    report: Callable[[float], None]
    """Takes the share of the file that has been read."""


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
