"""What a stream's first day measures and costs, if no job waits in IBM's queue."""

from dataclasses import dataclass
from typing import Self

from escd_lab.sources.ibm.config import IbmConfig, Setup
from escd_lab.sources.ibm.job_size import JobSize

_DAY = 86_400
_SECONDS_A_SUBMISSION = 12
_DOLLARS_A_MINUTE = 48, 96


@dataclass(frozen=True)
class Day:
    jobs: float
    shots: float
    records: float
    seconds: float
    days: float
    """How long the budgets last."""

    @classmethod
    def of(cls, config: IbmConfig, setup: Setup, size: JobSize) -> Self:
        each, most = size.expected_seconds(size.rounds), size.max_seconds(size.rounds)
        together = config.jobs_per_batch if config.mode == "batch" else 1
        pace = _DAY / max(each + config.pause / together, _SECONDS_A_SUBMISSION)
        allowed = config.shot_budget // setup.shots_per_round / size.rounds
        if config.seconds_budget is not None:
            allowed = min(allowed, max(0, (config.seconds_budget - most) // each + 1))
        jobs = min(pace, allowed)
        rounds = jobs * size.rounds
        records = rounds * setup.shape.shots_per_setting
        return cls(jobs, rounds * setup.shots_per_round, records, jobs * each, allowed / pace)

    def __str__(self) -> str:
        low, high = (f"${self.seconds / 60 * price:,.0f}" for price in _DOLLARS_A_MINUTE)
        prices = " to ".join(f"${price}" for price in _DOLLARS_A_MINUTE)
        units = {"days": self.days, "hours": 24 * self.days, "minutes": 1440 * self.days}
        unit = next((unit for unit, count in units.items() if count >= 2), "minutes")
        return (
            f"a day, with no queue: {round(self.jobs, 1):,g} jobs, {self.shots:,.0f} shots for "
            f"{self.records:,.0f} records, and about {self.seconds:,.0f} s of QPU time, which is "
            f"{low} to {high} at {prices} a minute; the budget lasts {units[unit]:,.1f} {unit}"
        )
