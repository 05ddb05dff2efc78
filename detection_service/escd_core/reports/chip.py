"""The values of a chip's qubits and couplers."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from escd_core.quantities.table import Shown


class Value(BaseModel):
    value: float | None = Field(description="Null for a time that is too long to measure.")
    stderr: float | None
    unit: str
    records: int = Field(description="It is from the last so many: fewer after a change.")
    beyond_range: bool = Field(False, description="Then it is at least as bad as `value`.")


class Part(BaseModel):
    scope: Literal["qubit", "coupler"]
    qubits: list[int] = Field(description="The device's numbers.")
    tested: bool = Field(description="False if it was left out as failed.")
    worst: Shown | None = Field(None, description="What is clearly worse than on most parts.")
    fits: bool = Field(True, description="False if no state of the part could give its results.")
    values: dict[Shown, Value] = Field({}, description="Those that could be measured.")


class Chip(BaseModel):
    """Estimates, with no guarantee."""

    items: list[Part] = Field(description="Those not tested, and then the worst first.")
    start: int
    stop: int
    measured_at: datetime | None = Field(None, description="That of the last record.")
    warnings: list[str] = []


class Period(BaseModel):
    """A part's values over the records from `start` up to `stop`."""

    start: int
    stop: int
    measured_at: datetime | None = Field(description="That of the last record.")
    values: dict[Shown, Value] = Field(description="Those that could be measured.")
