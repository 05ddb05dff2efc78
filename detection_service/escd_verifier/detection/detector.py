"""The eSCD stopping rule: alarm when the weighted evidence reaches 1/alpha."""

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from escd_shared.arrays import Floats
from escd_verifier.detection.changepoint import ChangeTracker
from escd_verifier.evidence.cbce import Cbce
from escd_verifier.evidence.constraints import Constraints
from escd_verifier.evidence.mixture import Mixture


class Betting(Protocol):
    """A betting rule. All that it remembers is one array, with a row for each constraint."""

    def fresh(self) -> Floats: ...

    def advance(self, state: Floats, rounds_before: int, values: Floats) -> tuple[Floats, Floats]:
        """A new state, and the total evidence after each round of `values`."""

    def evidence(self, state: Floats) -> Floats:
        """Each constraint's weighted statistic."""


BETTING_RULES: dict[str, Callable[[Constraints, float, bool], Betting]] = {
    "mixture": Mixture,
    "cbce": Cbce,
}


class Detector:
    def __init__(self, constraints: Constraints, betting: Betting, alpha: float) -> None:
        self.constraints = constraints
        self.betting = betting
        self.tracker = ChangeTracker(constraints)
        self.threshold = 1 / alpha
        self.restart()

    def restart(self) -> None:
        self.rounds = 0
        self.total = 0.0
        self.bets = self.betting.fresh()
        self.tracks = self.tracker.fresh()

    @property
    def crossed(self) -> bool:
        return self.total >= self.threshold

    @property
    def log_statistic(self) -> float:
        """Reported as 0 before the first round, where the statistic has no logarithm."""
        return math.log(self.total) if self.rounds else 0.0

    def advance(self, values: Floats) -> int:
        """Take (observables, rounds) estimates up to the first crossing; return how many rounds."""
        bets, totals = self.betting.advance(self.bets, self.rounds, values)
        crossings = totals >= self.threshold
        first = int(crossings.argmax())
        if crossings[first] and first + 1 < len(totals):
            # Crossings are rare, so the kernels run on blindly and are then asked again.
            return self.advance(np.ascontiguousarray(values[:, : first + 1]))
        self.tracker.advance(self.tracks, self.rounds, values)
        self.bets, self.total = bets, float(totals[-1])
        self.rounds += len(totals)
        return len(totals)
