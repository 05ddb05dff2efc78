"""A study is a list of cells: one method on one case, run many times, drawn as one violin."""

from collections.abc import Callable
from dataclasses import dataclass, field

from escd_studies.run import Run, Seed, Timing


@dataclass(frozen=True)
class Panel:
    title: str
    axis: str
    """What the cases differ in."""

    measure: str = "delay (rounds)"
    logarithmic: bool = True
    line: tuple[float, str] | None = None
    """A level to mark, and its label."""

    top: float | None = None
    """Where to cut the axis, if long tails would hide the differences between means."""


@dataclass(frozen=True, eq=False)
class Cell:
    panel: Panel
    case: str
    method: str
    timing: Timing
    trial: Callable[[Seed], Run]
    default_runs: int
    planned: float | None = None
    versus: str | None = None
    """Another method on the same case, by whose mean this one's is divided."""

    most_runs: int | None = None
    """For a cell whose runs are so long that asking for more must not apply to it."""

    runs: list[Run] = field(default_factory=list)
