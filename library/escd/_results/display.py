"""Lines, tables and pictures. Only those who ask for the last two need pandas or matplotlib."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeVar

from escd_shared.errors import EscdError, InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"

File = str | PathLike[str] | None
Item = TypeVar("Item")

_LINES = 10


def first_lines(items: Sequence[Item], line: Callable[[Item], str]) -> list[str]:
    lines = list(map(line, items[:_LINES]))
    return [*lines, f"... and {len(items) - _LINES} more"] if len(items) > _LINES else lines


def data_frame(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> Any:
    try:
        import pandas
    except ImportError:
        raise EscdError("tables need pandas: pip install pandas") from None
    return pandas.DataFrame(rows, columns=columns)


def check_picture_file(file: File) -> None:
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError:
        raise EscdError("pictures need matplotlib: install the plot extra, escd[plot]") from None
    kinds = FigureCanvasBase.get_supported_filetypes()
    if file is not None and str(file).rpartition(".")[2].lower() not in kinds:
        raise InputError(f"cannot draw into {file}; end its name in .png, .svg or .pdf")


@contextmanager
def picture(height: float, file: File) -> Iterator["Figure"]:
    """A figure that is saved to `file` afterwards, or else is left for pyplot to show."""
    check_picture_file(file)
    import matplotlib
    from matplotlib.figure import Figure

    make: Any = Figure
    if file is None:
        from matplotlib.pyplot import figure as make
    # A `$` in a name is text.
    with matplotlib.rc_context({"text.parse_math": False, "text.usetex": False}):
        figure = make(figsize=(9, height), layout="constrained")
        yield figure
        try:
            if file is not None:
                figure.savefig(file, dpi=130)
        except OSError as error:
            raise EscdError(f"cannot write {file}: {error.strerror}") from None
