"""A list of alarms."""

from dataclasses import make_dataclass
from typing import TYPE_CHECKING, Any

from escd._results.optional import File, data_frame
from escd._results.shortened import first_lines
from escd._results.trace_plot import draw
from escd_core.monitor import wording
from escd_core.monitor.alarm import Alarm, Suspect
from escd_shared.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# `pandas.DataFrame(alarms)` names its columns for dataclasses, but takes a model for mere pairs.
for _model in (Alarm, Suspect):
    _fields = vars(make_dataclass(_model.__name__, _model.model_fields))["__dataclass_fields__"]
    _model.__dataclass_fields__ = _fields  # type: ignore[union-attr]


class Alarms(list[Alarm]):
    layout = Layout()
    """That of the records, where `detect` has read them."""

    def __repr__(self) -> str:
        lines = first_lines(self, lambda alarm: wording.line(wording.on_device(alarm, self.layout)))
        return "\n".join(lines) or "[]"

    def to_pandas(self) -> Any:
        """A row an alarm, with the fields of its first suspect."""
        own = [name for name in Alarm.model_fields if name != "suspects"]
        columns = list(dict.fromkeys(["record", "changepoint", *Suspect.model_fields, *own]))
        return data_frame([vars(each.suspects[0]) | vars(each) for each in self], columns)

    def plot(self, file: File = None) -> "Figure":
        """Each alarm, from its estimated changepoint to its record."""
        return draw(None, self, None, file)
