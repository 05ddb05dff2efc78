"""A monitor's history, from a verifier or from `detect`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field

from escd._results.optional import File, data_frame
from escd._results.trace_plot import draw
from escd_core.monitor import reports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("record", "rounds", "measured_at", "log_statistic")


class Trace(reports.Trace):
    next: str | None = None
    warnings: list[str] = Field([])
    """With `next`, as in every list that a verifier sends."""

    def __repr__(self) -> str:
        span = f", to record {self.items[-1].record}" if self.items else ""
        return f"<Trace: {len(self.items)} points of {len(self.observables)} observables{span}>"

    __str__ = __repr__

    def to_pandas(self) -> Any:
        """A row a point, with a column of means for each observable."""
        labels = {o.name: o.name + " (mean)" * (o.name in _COLUMNS) for o in self.observables}
        rows = [
            vars(point) | {labels[name]: mean for name, mean in point.estimates.items()}
            for point in self.items
        ]
        return data_frame(rows, [*_COLUMNS, *labels.values()])

    def plot(self, file: File = None, *, observables: Sequence[str] | None = None) -> "Figure":
        """The statistic, and the named observables or the first four."""
        return draw(self, [], observables, file)
