"""A monitor's watch over the limits of a probed chip. Each limit fires and recovers on its own.

After every few blocks it takes a *look*: it estimates every gauge over that window, learns the
usual values from it, and fixes the limits and guesses by which the next blocks are judged.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cache

import numpy as np

from escd_core.chip.bets import Bets
from escd_core.chip.blocks import Blocks
from escd_core.chip.bounds import Bounds
from escd_core.chip.gauges import Counts, gauges_of
from escd_core.chip.scene import Scene
from escd_core.chip.sizes import Sizes, agree
from escd_core.chip.usual import Usual
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Event, Finding, Looked, Measured, Raised, Resolved
from escd_core.monitor.on_alarm import MOST_SUSPECTS, OnAlarm, Track
from escd_core.monitor.spec import MonitorSpec
from escd_core.quantities.table import QUANTITIES
from escd_core.reports.alarm import Suspect
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.probes import Probes

WINDOW = 8
"""In blocks."""

UNSEEN, WELL, POOR, MISFIT = range(4)
"""How a gauge was at the last look. A poor one had no value, or no limit that it could cross."""

_SUDDEN = 3
"""The blocks that a gross fault surely fills before its alarm."""

_PATIENCE = math.exp(12)
"""An alarm waits for that of its cause, up to so many times the threshold."""


class ChipWatch:
    def __init__(self, spec: MonitorSpec, probes: Probes, shots: int, share: float) -> None:
        """`share` is its part of the monitor's weight."""
        self.gauges = gauges_of(probes)
        self.limits = Bounds(self.gauges, spec.limits or {}, spec.factor)
        self.weights = share * self.limits.watched / max(self.limits.watched.sum(), 1)
        self._shots, self._threshold, self._cusum = shots, 1 / spec.alpha, spec.statistic == "cusum"
        self.begin()

    def begin(self) -> None:
        """Forget all."""
        gauges, count = self.gauges, len(self.gauges)
        self.usual, self.blocks, self.sizes = (
            Usual(count),
            Blocks(gauges, self._shots),
            Sizes(gauges),
        )
        self.bets = Bets(gauges, self.weights, self._cusum)
        self.conditions, self._unreadable, self.learns_from = np.zeros((3, count))
        """The last is the first record of a window that may count toward the usual value."""

        self._guesses = np.zeros(len(gauges.factors))
        self._claims = np.full((2, count), np.nan)
        """The strictest bounds that were in force behind each gauge's evidence."""

        self.aim()

    def aim(self) -> None:
        """Call it whenever the usual values or the state have been changed."""
        self.usual_values = self.usual.estimate()
        self.bounds = self.limits.at(*self.usual_values)
        self._claims = np.array(
            [np.fmax(self._claims[0], self.bounds[0]), np.fmin(self._claims[1], self.bounds[1])]
        )
        self.bets.aim(np.where(self._unreadable > 0, np.nan, self.bounds), self._guesses)

    @property
    def total(self) -> float:
        """The most evidence that any side has for a new alarm."""
        return float(self.bets.evidence().max(where=self.bets.turned == 0, initial=0))

    def restart(self, gauges: Flags | None = None) -> None:
        """Drop the evidence against these, or all, and any knowledge that they are past a limit."""
        gauges = np.ones(len(self.gauges), bool) if gauges is None else gauges
        self.bets.turn(np.flatnonzero(gauges[self.bets.owners]), False)
        self._claims[:, gauges] = self.bounds[:, gauges]
        self.sizes.end(gauges)

    def reopen(self, gauges: Iterable[int], record: int) -> None:
        """These have open alarms. Where it is not known which side crossed, the main ones did."""
        flags = np.isin(np.arange(len(self.gauges)), list(gauges)) & ~self.sizes.firing
        self.bets.turn(np.flatnonzero(flags[self.bets.owners] & self.bets.is_main), True)
        for gauge in np.flatnonzero(flags).tolist():
            self.sizes.begin(gauge, record, None)

    def hold(self) -> None:
        """The usual values that are known stay as they are."""
        self.learns_from[np.isfinite(self.usual_values[0])] = np.inf

    def feed(
        self, snapshots: Snapshots, rounds: range, first_index: int, policy: OnAlarm | None
    ) -> list[Event]:
        """With no `policy`, it only learns."""
        events: list[Event] = []
        shots = self._shots
        records = range(rounds.start * shots, rounds.stop * shots)
        for counts, block in self.blocks.read(snapshots, records, first_index):
            record = block.stop - 1 + -block.stop % shots
            if policy and not policy.spent:
                evidence = self.bets.advance(counts, block.start, len(block) / shots)
                if len(crossed := np.flatnonzero(evidence >= self._threshold)):
                    events += self._cross(crossed, evidence, block.stop, record, policy)
            is_last = snapshots.are_last and block.stop == first_index + len(snapshots.records)
            if self.blocks.ended % WINDOW == 0 or (is_last and self.blocks.ended < WINDOW):
                events += self._look(record, policy.of_limits if policy else {})
            elif self.blocks.ended == 1:
                self._guess(counts)
        return events

    def arrays(self) -> dict[str, Floats]:
        own = {"guesses": self._guesses, "claims": self._claims}
        own |= self.blocks.arrays() | self.bets.arrays() | self.sizes.arrays()
        return self.learned() | {f"chip_{name}": array for name, array in own.items()}

    def learned(self) -> dict[str, Floats]:
        """The part of `arrays` that the limits rest on."""
        own = (
            self.usual.cells,
            self.usual.lengths,
            self.conditions,
            self._unreadable,
            self.learns_from,
        )
        names = "cells", "lengths", "conditions", "unreadable", "learns_from"
        return {f"chip_{name}": array for name, array in zip(names, own, strict=True)}

    def restore(self, arrays: Mapping[str, Floats], *, only_learned: bool = False) -> None:
        for name, own in (self.learned() if only_learned else self.arrays()).items():
            own[:] = arrays[name].reshape(own.shape)
        self.aim()

    def _guess(self, counts: Counts) -> None:
        # One made-up shot of 0 keeps a guess from being ±1.
        shots, odd = counts
        self._guesses = np.where(shots > 0, (shots - 2 * odd) / (shots + 1), self._guesses)
        self.aim()

    def _look(self, record: int, alarms: Mapping[int, str]) -> list[Event]:
        gauges, (counts, start) = self.gauges, self.blocks.latest(WINDOW)
        now, firing = gauges.estimate(counts), self.sizes.firing
        misfit, (low, high) = gauges.misfits(now), self.bounds
        own_limit = self.limits.at(now.value, now.stderr)[1]
        is_poor = np.isnan(now.value) | (
            self.limits.learned & (now.beyond_range | np.isnan(own_limit))
        )
        # A fault must not become the usual value while its evidence is still growing.
        suspicious = firing | (self.limits.learned & ((now.value > high) | (now.value < low)))
        suspicious |= now.doubtful
        usable = ~(misfit | is_poor | now.beyond_range | suspicious) & (start >= self.learns_from)
        # A file that ends within the first window has had nothing judged by a usual value.
        self.usual.add(now.value, now.stderr, usable & (self.blocks.ended >= WINDOW))
        is_poor &= np.isnan(now.value) | np.isnan(high)
        self.conditions[:] = np.select([misfit, is_poor], [MISFIT, POOR], WELL)
        self._unreadable[:] = gauges.unreadable(now)
        # Evidence that is not growing is dropped, so that earlier limits no longer lie behind it.
        quiet = ~firing & (np.bincount(self.bets.owners, self.bets.excess) == 0)
        self.bets.restart(quiet[self.bets.owners])
        self._claims[:, quiet] = np.nan
        self._guess(counts)
        if not (alarms and firing.any()):
            return [Looked(record)]
        scene = Scene(gauges, now, self.usual_values, self.bounds, np.zeros_like(firing))
        self.sizes.follow(counts, start, scene.is_past)
        findings = {key: self._finding(gauge, start, scene) for gauge, key in alarms.items()}
        return [Looked(record), Measured(record, findings)]

    def _cross(
        self, sides: Integers, evidence: Floats, end: int, record: int, policy: OnAlarm
    ) -> list[Event]:
        """These sides have reached the threshold with the block that ended before `end`."""
        bets, was_firing = self.bets, self.sizes.firing
        recovered, new = sides[bets.turned[sides] > 0], sides[bets.turned[sides] == 0]
        found = self._fire(new, evidence, end)
        bets.turn(recovered, False)
        over = was_firing & (np.bincount(bets.owners, bets.turned) == 0)
        events: list[Event] = [
            Resolved(policy.of_limits.pop(gauge), record) for gauge in np.flatnonzero(over).tolist()
        ]
        self.restart(over)
        # Unless each is tracked, all that cross at once are the suspects of one alarm.
        alarms = (
            [[each] for each in found] if isinstance(policy, Track) else [found[:MOST_SUSPECTS]]
        )
        for own in filter(None, alarms):
            gauge, most, finding = own[0]
            suspects = [f.suspect.model_copy(update={"share": 1 / len(own)}) for *_, f in own]
            key = policy.of_limits[gauge] = f"{end}/{self.gauges.names[gauge]}"
            events.append(alarm := Raised(key, record, math.log(most), suspects, finding))
            policy.note(alarm)
        return events

    def _fire(
        self, sides: Integers, evidence: Floats, end: int
    ) -> list[tuple[int, float, Finding]]:
        """Turn them round. Returns the gauges that were not yet firing, with their evidence."""
        bets, firing, found = self.bets, self.sizes.firing, []
        counts_of = cache(self.blocks.latest)

        @cache
        def scene_of(blocks: int) -> Scene:
            counts, start = counts_of(blocks)
            older = self.sizes.firing & (self.sizes.fired_at <= start)
            return Scene(
                self.gauges, self.gauges.estimate(counts), self.usual_values, self.bounds, older
            )

        for gauge in np.unique(bets.owners[sides]).tolist():
            own = sides[bets.owners[sides] == gauge]
            most, began = float(evidence[own].max()), int(bets.began[own[evidence[own].argmax()]])
            if not firing[gauge]:
                # The block in which it began is partly from before.
                blocks, paulis = self.blocks.after(began), self.gauges.paulis[gauge]
                whole, late = (counts_of(n)[0][:, paulis] for n in (blocks, min(blocks, _SUDDEN)))
                if not agree(whole - late, late):
                    # It was near its limit for long, and then broke.
                    blocks, began = _SUDDEN, counts_of(_SUDDEN + 1)[1]
                # A gross fault's first blocks may be from before it, and would blur its cause.
                scene = scene_of(min(blocks, _SUDDEN) if blocks <= 2 * _SUDDEN else blocks)
                if scene.awaits_its_cause(gauge, firing) and most < _PATIENCE * self._threshold:
                    continue
                firing[gauge] = True
                self.sizes.begin(gauge, end, counts_of(blocks)[0])
                found.append((gauge, most, self._finding(gauge, began, scene)))
            bets.turn(own, True)
        return found

    def _finding(self, gauge: int, began: int, scene: Scene) -> Finding:
        gauges, (value, stderr, beyond) = self.gauges, self.sizes.of(gauge)
        quantity, signed = QUANTITIES[name := gauges.quantities[gauge]], gauges.signed[gauge]
        (low, high), usual = self._claims[:, gauge].tolist(), self.usual_values[0][gauge]
        is_high = not (signed and value < (low + high) / 2)
        if math.isnan(value) or (quantity.is_time and value <= 0):
            value, stderr, beyond = high, 0, True
        self.sizes.is_high[gauge] = is_high
        sizes = np.array([value, usual, high if is_high else low])
        (estimate, before, limit), (error, *_) = quantity.shown(sizes, np.full(3, stderr))
        suspect = Suspect(
            observable=gauges.names[gauge],
            side="max" if is_high != quantity.is_time else "min",
            share=1,
            estimate=estimate,
            changepoint=began - began % self._shots,
            qubits=sorted(set(gauges.places[gauge].tolist())),
            baseline=before if math.isfinite(before) else None,
            quantity=name,
            unit=quantity.unit.name,
            limit=limit,
            other_limit=(low if is_high else high) if signed else None,
            stderr=None if beyond else error,
            beyond_range=beyond,
        )
        badness = abs(value - np.nan_to_num(usual)) if signed else value
        return Finding(suspect, gauges.parts[gauge], float(badness), stderr, scene.of(gauge))
