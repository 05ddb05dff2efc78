"""Tracking: each side fires on its own, and resolves on evidence that it is back in range."""

from collections.abc import Sequence

import numpy as np

from escd_verifier.detection.detector import Blame, Crossing, Detector
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.rule import Rule
from escd_verifier.evidence.sides import Side


class Tracker(Detector):
    """Of a side and its reverse, one is active. `total` is the most evidence for any new alarm."""

    def __init__(self, rules: Sequence[Rule], sides: Sequence[Side], alpha: float) -> None:
        super().__init__(rules, len(sides), alpha)
        self._watches = np.array([not side.reverse for side in sides], bool)
        reverses = np.flatnonzero(~self._watches).tolist()
        self._partner = {side: side - 1 for side in reverses} | {
            side - 1: side for side in reverses
        }
        self.active = self._watches.copy()

    def restart(self) -> None:
        self.active[:] = True
        super().restart()
        self.active = self._watches.copy()

    @property
    def crossed(self) -> bool:
        return False

    def advance(self, snapshots: Snapshots, start: int, stop: int) -> list[Crossing]:
        """Take all these rounds. A crossing blames one side, which is a reverse if it resolves."""
        statistics, crossings = self.statistics, []
        block = statistics.observe(snapshots, start, stop, self.rounds)
        for near in statistics.advance_those_far_from_the_threshold(block, self.active).tolist():
            side, taken = near, 0
            while side is not None and taken < stop - start:
                alone = np.arange(len(self.active)) == side
                taken, total = statistics.advance(block, alone, taken)
                if total >= statistics.threshold:
                    age = self.rounds + taken
                    crossings.append(
                        Crossing(age, total, [Blame(side, 1.0, statistics.change(side, age))])
                    )
                    side = self.turn_round(side, age)
        self.rounds += stop - start
        self.total = float(statistics.evidence().max(where=self.active & self._watches, initial=0))
        return sorted(crossings, key=lambda crossing: (crossing.rounds, crossing.blames[0].side))

    def turn_round(self, side: int, age: int) -> int | None:
        """Bet the other way, afresh. A bound at the very end of the spectrum has no other way."""
        self.active[side] = False
        if (partner := self._partner.get(side)) is not None:
            self.active[partner] = True
            self.statistics.restart(np.arange(len(self.active)) == partner, age)
        return partner
