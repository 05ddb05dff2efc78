"""The eSCD stopping rule: alarm when the weighted evidence of all sides reaches 1/alpha."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escd_verifier.detection.changepoint import Change
from escd_verifier.detection.statistics import Statistics
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.rule import Rule

MOST_SUSPECTS = 10
_LEAST_SHARE = 0.001


class Blame(NamedTuple):
    side: int
    share: float
    change: Change


class Crossing(NamedTuple):
    """The evidence reached the threshold, once the detector had taken this many `rounds`."""

    rounds: int
    total: float
    blames: list[Blame]


class Detector:
    def __init__(self, rules: Sequence[Rule], sides: int, alpha: float) -> None:
        self.statistics = Statistics(rules, sides, 1 / alpha)
        self.rounds = 0
        self.total = 0.0
        self.active = np.ones(sides, bool)
        """The sides that are bet on."""

        self.step = 2 if any(rule.in_pairs for rule in rules) else 1
        """Evidence from pairs of rounds keeps its guarantee only if looked at between pairs."""

    def restart(self) -> None:
        self.rounds, self.total = 0, 0.0
        self.statistics.restart(self.active, 0)

    @property
    def crossed(self) -> bool:
        return self.total >= self.statistics.threshold and not self.rounds % self.step

    @property
    def log_statistic(self) -> float:
        """Reported as 0 before the first bet, where the statistic has no logarithm."""
        return math.log(self.total) if self.total > 0 else 0.0

    def advance(self, snapshots: Snapshots, start: int, stop: int) -> list[Crossing]:
        """Take these rounds, up to the first crossing."""
        block = self.statistics.observe(snapshots, start, stop, self.rounds)
        taken, self.total = self.statistics.advance(block, self.active, step=self.step)
        self.rounds += taken
        return [Crossing(self.rounds, self.total, self._blames())] if self.crossed else []

    def _blames(self) -> list[Blame]:
        evidence = self.statistics.evidence()
        shares = evidence / evidence.sum()
        leading = np.argsort(-shares, kind="stable")[:MOST_SUSPECTS].tolist()
        return [
            Blame(side, float(shares[side]), self.statistics.change(side, self.rounds))
            for rank, side in enumerate(leading)
            if rank == 0 or shares[side] >= _LEAST_SHARE
        ]
