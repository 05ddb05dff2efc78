"""The result of `detect`."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from escd._results import trace_plot
from escd._results.alarms import Alarms
from escd._results.display import File
from escd._results.incidents import Incidents
from escd._results.trace import Trace
from escd_core.reports import wording
from escd_shared.layout import Layout
from escd_shared.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SUSPECTS_SHOWN = 5


@dataclass(frozen=True)
class Detection:
    """Where a monitor stands after a run over records."""

    alarms: Alarms
    status: Literal["watching", "alarmed"]
    """`alarmed` if it stopped at an alarm."""

    records: int
    """How many records it read."""

    log_statistic: float
    log_threshold: float
    warnings: list[str]
    trace: Trace | None = None
    """The history of the statistic and of each observable, if `detect` was asked for it."""

    ranges: dict[str, tuple[float | None, float | None]] = field(default_factory=dict, repr=False)
    """The `min` and `max` that a baseline gave each observable with a `tolerance` or `factor`.

    Under `auto`, they are those at the end, of the observables that were measured. A probed chip's
    limits are among them, in seconds, hertz and fractions."""

    left_out: list[str] = field(default_factory=list, repr=False)
    """Those for which it gave no range that a state could leave."""

    watched: bool = True
    """False if the records ended before any was watched. Then no alarm could have come."""

    unwatched: list[str] = field(default_factory=list, repr=False)
    """Those that were left out or went unmeasured. Of `each`, only whole qubits or edges count."""

    layout: Layout = field(default=Layout(), repr=False)
    """The records': which circuit and device qubit each of a suspect's `qubits` is."""

    incidents: Incidents = field(default_factory=Incidents)
    """The alarms of each fault together, with its place and, from probes, its cause and size."""

    @property
    def firing(self) -> Alarms:
        """The tracked alarms that were not resolved."""
        return Alarms(alarm for alarm in self.alarms if alarm.firing)

    def lines(self, total: int) -> Iterator[str]:
        """All that it found, among `total` records."""
        for alarm in self.alarms:
            yield from wording.alarm_lines(wording.on_device(alarm, self.layout), _SUSPECTS_SHOWN)
        tracked = any(alarm.tracked for alarm in self.alarms)
        if self.layout.probes or self.layout.code or tracked:
            yield from (f"{wording.incident_line(each)}." for each in self.incidents)
        if not self.watched:
            yield f"{self._count()}."
            return
        if self.layout.probes and self.ranges:
            yield f"It watched {counted(len(self.ranges), 'limit')}."
        elif self.ranges:
            ranges = counted(len(self.ranges), "range")
            yield f"The baseline gave {ranges}, and left out {len(self.left_out)}."
        if self.status == "alarmed":
            yield f"The monitor stopped at its alarm, after {self.records} of {total} records."
        elif tracked:
            yield f"{self._count()}; {len(self.firing)} still firing."
        else:
            yield (
                f"{self._count()}. The log statistic ends at {self.log_statistic:.2f}; its "
                f"threshold is {self.log_threshold:.2f}."
            )

    def document(self) -> dict[str, Any]:
        """As plain JSON values, without the trace."""
        return {name: value for name, value in vars(self).items() if name != "trace"} | {
            # By way of text, an estimate that is NaN becomes null.
            "alarms": [json.loads(each.model_dump_json()) for each in self.alarms],
            "incidents": [each.model_dump(mode="json") for each in self.incidents],
            "layout": self.layout.known(),
        }

    def __repr__(self) -> str:
        lines = [self._count()]
        if self.watched:
            level = f"{self.log_statistic:.2f} of {self.log_threshold:.2f}"
            lines[0] += f"; {self.status}, with the log statistic at {level}"
        if self.alarms:
            lines += [repr(self.alarms), repr(self.incidents)]
        return "\n".join([*lines, *(f"warning: {each}" for each in self.warnings)])

    def _count(self) -> str:
        alarms = counted(len(self.alarms), "alarm") if self.alarms else "No alarm"
        return f"{alarms if self.watched else 'Nothing was watched'} in {self.records} records"

    def to_pandas(self) -> Any:
        """The alarms. `trace.to_pandas()` has the history."""
        return self.alarms.to_pandas()

    def plot(self, file: File = None, *, observables: Sequence[str] | None = None) -> "Figure":
        """The statistic and the alarms, above the named observables or the first four suspects."""
        return trace_plot.draw(self.trace, self.alarms, observables, file)
