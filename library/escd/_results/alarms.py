"""A list of alarms."""

from typing import TYPE_CHECKING, Any

from escd._results.display import File, data_frame, first_lines
from escd._results.trace_plot import draw
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm, Suspect
from escd_shared.layout import Layout

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Alarm", "Alarms"]


class Alarms(list[Alarm]):
    layout = Layout()
    """That of the records, where `detect` has read them."""

    def __repr__(self) -> str:
        lines = first_lines(
            self, lambda alarm: wording.alarm_line(wording.on_device(alarm, self.layout))
        )
        return "\n".join(lines) or "[]"

    def to_pandas(self) -> Any:
        """A row an alarm, with the fields of its first suspect."""
        own = [name for name in Alarm.model_fields if name != "suspects"]
        columns = list(dict.fromkeys(["record", "changepoint", *Suspect.model_fields, *own]))
        return data_frame([vars(each.suspects[0]) | vars(each) for each in self], columns)

    def plot(self, file: File = None) -> "Figure":
        """Each alarm, from its estimated changepoint to its record."""
        return draw(None, self, None, file)
