"""What a scan finds. Records have their indices in the file or stream."""

from dataclasses import dataclass
from datetime import datetime

from escd_core.reports.fault import Fault

SMALLEST_P, USUAL_SHARE = 1e-300, 0.75

When = datetime | float | None
"""A date, or a time on the records' own clock."""


@dataclass(frozen=True)
class Change:
    """The observable, or a term of it, changes between `earliest` and `latest`. That is proved.

    The rest are estimates. `record` is the first at the new level, and errors are shot noise.
    """

    observable: str
    earliest: int
    record: int
    latest: int
    before: float
    after: float
    before_stderr: float
    after_stderr: float
    event: int
    """Its number among the scan's events."""

    place: str | None = None
    is_detector: bool = False
    earliest_at: When = None
    measured_at: When = None
    latest_at: When = None


@dataclass(frozen=True)
class Event:
    """Changes that seem to have come at one time. The first of them shows it best."""

    record: int
    qubits: tuple[int, ...]
    """The fewest that account for them: the device's numbers if those are known, else `columns`."""

    changes: tuple[Change, ...]
    strength: float
    """The largest log-likelihood ratio among them."""

    columns: tuple[int, ...] = ()
    fault: Fault | None = None
    """Of a code: the part that seems to be behind them. `qubits` are then the circuit's."""


@dataclass(frozen=True)
class Burst:
    """A code's shots from `start` up to `stop`, with their mean number of events. An estimate."""

    start: int
    stop: int
    events: float
    usual: float


@dataclass(frozen=True)
class Oscillation:
    """That the observable, or a term of it, is not steady is proved. The rest are estimates."""

    observable: str
    period: float
    """In records."""

    swing: float
    """From peak to peak."""

    place: str | None = None
    is_detector: bool = False
    seconds: float | None = None
    """The period, if the records have dates and are evenly spread in time."""


@dataclass(frozen=True)
class Segment:
    """An observable's estimated level, from record `start` up to `stop`."""

    observable: str
    start: int
    stop: int
    value: float
    stderr: float


@dataclass(frozen=True)
class Level:
    """Stretches of records that agree with each other in every observable."""

    share: float
    stretches: list[tuple[int, int]]
    values: dict[str, float]
    """Of the observables that changed, in the stretch that the others were compared with."""


@dataclass(frozen=True)
class Findings:
    changed: bool
    p_value: float
    """For the claim that nothing moved by more than the tolerance, allowing for all the tests."""

    changes: list[Change]
    events: list[Event]
    oscillations: list[Oscillation]
    segments: list[Segment]
    """Of the observables that changed. One may end where a level is seen, not proved, to end."""

    levels: list[Level]
    """The longest few, in the order in which they begin."""

    smallest_steps: dict[str, float]
    """For each observable: about the step, half way, that would be found nine times in ten."""

    unwatched: list[str]
    """Those that were measured too little, or only in part."""

    start: int
    stop: int
    risk: float
    tolerance: float
    warnings: list[str]
    in_blocks: list[str]
    """The observables whose shots hang together, so that blocks of them were counted."""

    bursts: list[Burst]
    """They are no change, and are at no level."""

    @property
    def usual_stretches(self) -> list[tuple[int, int]]:
        """Those of the level that holds three quarters of the records, if one does."""
        return next((each.stretches for each in self.levels if each.share >= USUAL_SHARE), [])
