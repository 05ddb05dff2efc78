"""What an alarm says."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Suspect(BaseModel):
    model_config = ConfigDict(frozen=True)

    observable: str
    side: Literal["min", "max"] = Field(description="The end of its range that it seems to cross.")
    share: float = Field(description="Its part of the evidence, from 0 to 1.")
    estimate: float = Field(description="Its mean from `changepoint` to the alarm.")
    changepoint: int = Field(description="Where it seems to have changed, as a record index.")


class Alarm(BaseModel):
    """`changepoint` and `suspects` are estimates with no guarantee."""

    model_config = ConfigDict(frozen=True)

    id: str
    monitor: str | None
    stream: str | None
    record: int = Field(description="The last record of the round that crossed the threshold.")
    log_statistic: float
    measured_at: datetime | None = Field(description="The end of that record's batch.")
    raised_at: datetime
    changepoint: int = Field(description="The first suspect's changepoint.")
    suspects: list[Suspect] = Field(description="Largest share first.")
