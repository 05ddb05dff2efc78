"""A cell of a study, what each of its runs is given, and how one ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

import numpy as np


class Seed(NamedTuple):
    """Run i has the same random numbers in every cell, which sharpens comparisons of cells."""

    study: int
    run: int

    def generator(self, part: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.study, spawn_key=(self.run, part)))


@dataclass(frozen=True)
class Timing:
    alpha: float
    change: int
    """The first changed round, counting from 1."""

    cap: int
    """The most changed rounds that a run may take."""


LOOSE = Timing(1e-3, 200, 20_000)
TIGHT = Timing(1e-6, 5_000, 200_000)
TIGHTEST = Timing(1e-9, 200_000, 200_000)


@dataclass(frozen=True)
class Run:
    outcome: Literal["alarm", "early", "capped"]
    rounds: int
    """Changed rounds up to and including the last one. Not positive if the alarm was early."""

    suspect_right: bool | None = None
    changepoint_error: int | None = None
    """The estimate less the truth, in rounds."""

    @classmethod
    def ending(cls, rounds_seen: int, alarmed: bool, timing: Timing) -> Self:
        rounds = rounds_seen - timing.change + 1
        return cls("capped" if not alarmed else "alarm" if rounds > 0 else "early", rounds)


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
