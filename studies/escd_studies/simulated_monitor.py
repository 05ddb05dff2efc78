"""eSCD on simulated records: the product's own monitor, fed a healthy and then a changed state."""

from dataclasses import replace
from typing import Any

import numpy as np

from escd_core.betting.constraints import Constraints
from escd_core.betting.ladder import RUNGS, Ladder
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Raised
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.planning.delays import expected_delays
from escd_shared.validation import validated
from escd_studies.cell import Run, Seed, Timing
from escd_studies.states import State

_FIRST_BLOCK, _LAST_BLOCK = 256, 16_384
_MOST_RECORDS = 1 << 18


class SimulatedMonitor:
    def __init__(
        self,
        observables: list[Any],
        healthy: State,
        timing: Timing,
        betting: str = "mixture",
        evidence: str = "shadow",
    ) -> None:
        spec = {"observables": observables, "alpha": timing.alpha}
        spec |= {"betting": betting, "evidence": evidence, "on_alarm": "stop"}
        self.monitor = Monitor(validated(MonitorSpec, spec), healthy.shape)
        self._events: list[Event] = []
        self._healthy, self._timing = healthy, timing
        # Cells that differ only after the change share the healthy stretch, which may be long.
        self._at_change: dict[Seed, bytes] = {}

    def bet_always(self, fraction: float) -> None:
        """Replace the betting by one constant bet, as a fraction of the largest safe one."""
        (rule,) = self.monitor.rules

        def constant(c: Constraints) -> Ladder:
            ones = np.ones((len(c), RUNGS))
            bets = fraction / -c.lower_bound[:, None] * ones
            return Ladder(bets, 0 * ones, ones, c.weight[:, None] * ones / RUNGS)

        rule.bet_on(constant)

    def planned(self, violation: float) -> float:
        """The planner's delay for the first side."""
        return float(expected_delays(self.monitor, violation).typical[0])

    def run(self, changed: State, seed: Seed) -> Run:
        monitor, healthy_rounds = self.monitor, self._timing.change - 1
        if seed in self._at_change:
            monitor.restore(self._at_change[seed])
        else:
            monitor.begin(0)
            self._feed(self._healthy, seed.generator(0), healthy_rounds)
            self._at_change[seed] = monitor.save()
        self._feed(changed, seed.generator(1), self._timing.cap)
        return Run.ending(
            monitor.cursor // monitor.shape.shots_per_setting,
            monitor.on_alarm.stopped,
            self._timing,
        )

    def attribute(self, changed: State, changed_name: str, seed: Seed) -> Run:
        """A run, with its alarm's first suspect and changepoint set against the truth."""
        run = self.run(changed, seed)
        del self._at_change[seed]
        if run.outcome != "alarm":
            return run
        (first,) = (each.suspects[0] for each in self._events if isinstance(each, Raised))
        return replace(
            run,
            suspect_right=first.observable == changed_name,
            changepoint_error=first.changepoint - (self._timing.change - 1),
        )

    def _feed(self, state: State, rng: np.random.Generator, rounds: int) -> None:
        """The blocks do not depend on the monitor, so every monitor meets the same records."""
        monitor, done, shots = self.monitor, 0, state.shape.shots_per_setting
        while done < rounds and not monitor.on_alarm.stopped:
            block = max(done // 2, _FIRST_BLOCK // shots, 8)
            block = min(block, _LAST_BLOCK, _MOST_RECORDS // shots, rounds - done)
            self._events = monitor.feed(Snapshots(state.measure(rng, block)), monitor.cursor)
            done += block
