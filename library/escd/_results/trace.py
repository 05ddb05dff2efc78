"""A monitor's history, from a verifier or from `detect`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field, PrivateAttr

from escd._results.display import File, data_frame
from escd._results.time_axis import Axis
from escd._results.trace_plot import draw
from escd_core.reports import trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from escd_shared.times import Times

_COLUMNS = ("record", "rounds", "measured_at", "log_statistic")


class Trace(trace.Trace):
    next: str | None = None
    warnings: list[str] = Field([])
    """With `next`, as in every list that a verifier sends."""

    _axis: Axis | None = PrivateAttr(None)

    def set_times(self, times: "Times", first_index: int) -> None:
        """Those of the records, from `first_index` on."""
        for point in self.items:
            point.measured_at = times.measured_at(point.record - first_index)
        self._axis = Axis.of(times, first_index)

    @property
    def axis(self) -> Axis:
        """Without the records' own times, it goes by those of the points."""
        if self._axis is not None:
            return self._axis
        timed = [(p.record, p.measured_at.timestamp()) for p in self.items if p.measured_at]
        seconds = [each for _, each in timed]
        # Points that share a batch have its one time, and would all be drawn in one place.
        if len(set(seconds)) < max(len(self.items) / 2, 2) or seconds != sorted(seconds):
            return Axis()
        return Axis([record for record, _ in timed], seconds)

    def __repr__(self) -> str:
        span = f", to record {self.items[-1].record}" if self.items else ""
        return f"<Trace: {len(self.items)} points of {len(self.observables)} observables{span}>"

    __str__ = __repr__

    def to_pandas(self) -> Any:
        """A row a point, with a column of means for each observable."""
        labels = {
            o.name: f"{o.name} (mean)" if o.name in _COLUMNS else o.name for o in self.observables
        }
        rows = [
            vars(point) | {labels[name]: mean for name, mean in point.estimates.items()}
            for point in self.items
        ]
        return data_frame(rows, [*_COLUMNS, *labels.values()])

    def plot(self, file: File = None, *, observables: Sequence[str] | None = None) -> "Figure":
        """The statistic, and the named observables or the first four."""
        return draw(self, [], observables, file)
