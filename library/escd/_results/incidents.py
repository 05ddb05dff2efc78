"""A list of incidents."""

from typing import Any

from escd._results.display import data_frame, first_lines
from escd_core.reports import wording
from escd_core.reports.incident import Incident

__all__ = ["Incident", "Incidents"]


class Incidents(list[Incident]):
    def __repr__(self) -> str:
        return "\n".join(first_lines(self, wording.incident_line)) or "[]"

    def to_pandas(self) -> Any:
        """A row an incident."""
        return data_frame([vars(each) for each in self], list(Incident.model_fields))
