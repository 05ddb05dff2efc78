"""The eSCD stopping rule: alarm when the weighted evidence of all sides reaches 1/alpha."""

import math
from collections.abc import Sequence

import numpy as np

from escd_verifier.detection.statistics import Statistics
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.rule import Rule


class Detector:
    def __init__(self, rules: Sequence[Rule], sides: int, alpha: float) -> None:
        self.statistics = Statistics(rules, sides, 1 / alpha)
        self.rounds = 0
        self.total = 0.0
        self._all = np.ones(sides, bool)

    def restart(self) -> None:
        self.rounds, self.total = 0, 0.0
        self.statistics.restart(self._all)

    @property
    def crossed(self) -> bool:
        return self.total >= self.statistics.threshold

    @property
    def log_statistic(self) -> float:
        """Reported as 0 before the first bet, where the statistic has no logarithm."""
        return math.log(self.total) if self.total else 0.0

    def advance(self, snapshots: Snapshots, start: int, stop: int) -> int:
        """Take these rounds, up to the first crossing. Returns how many."""
        block = self.statistics.observe(snapshots, start, stop, self.rounds)
        taken, self.total = self.statistics.advance(block, self._all)
        self.rounds += taken
        return taken
