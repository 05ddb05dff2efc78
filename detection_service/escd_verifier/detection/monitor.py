"""One observable set watching one sequence of records, whether live, replayed or offline."""

import math
import uuid
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict

from escd_shared.errors import EscdError, InputError
from escd_shared.records import Records, Shape
from escd_verifier import limits
from escd_verifier.detection.alarm import Alarm, Suspect
from escd_verifier.detection.baseline import Baseline
from escd_verifier.detection.checkpoint import Checkpoint
from escd_verifier.detection.detector import Blame, Crossing, Detector
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.detection.tracking import Tracker
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.choice import build_rules
from escd_verifier.evidence.rule import Options, Rule
from escd_verifier.evidence.sides import (
    Range,
    Side,
    build_sides,
    given_ranges,
    with_margin,
    with_reverses,
)
from escd_verifier.observables.observable import build_observables
from escd_verifier.observables.readout import corrected

_FIRST_BLOCK = 256
"""A young detector takes blocks this small, since all work past an alarm is wasted."""


class StreamFacts(BaseModel):
    """What a monitor knew of its stream when it began. Its results depend on them."""

    model_config = ConfigDict(frozen=True)

    random_settings: bool = True
    """If not, a rule that needs no randomness is preferred even where it is slower."""

    couplings: tuple[tuple[int, int], ...] = ()


class Signal(NamedTuple):
    """An alarm is raised at `record`; or, without `suspects`, the one with this key is resolved."""

    key: str
    record: int
    log_statistic: float
    suspects: list[Suspect]


def alarm_id(run: uuid.UUID, key: str) -> str:
    """A key depends only on the records, so a replay raises an alarm with the same id."""
    return str(uuid.uuid5(run, key))


class Monitor:
    """`cursor` is the index of the next record that it needs.

    While it is `learning`, its sides and rules are the baseline's, and its detector is idle.
    """

    def __init__(
        self,
        spec: MonitorSpec,
        shape: Shape,
        facts: StreamFacts | None = None,
        *,
        matrix_qubits: int = limits.DENSE_QUBITS,
    ) -> None:
        self.spec, self.shape, self.facts = spec, shape, facts or StreamFacts()
        self.alpha, self.evidence = spec.alpha, spec.resolved_evidence
        self.options = Options(shape, spec.alpha, spec.statistic == "cusum", spec.betting)
        given = build_observables(
            spec.observables, shape.qubits, self.facts.couplings, matrix_qubits=matrix_qubits
        )
        self.observables = corrected(given, spec.readout, shape)
        if spec.betting == "cbce" and len(self.observables) > limits.CBCE_OBSERVABLES:
            raise InputError(
                f"cbce takes at most {limits.CBCE_OBSERVABLES} observables; use mixture", "betting"
            )
        self.ranges = self._given = given_ranges(self.observables, spec.baseline is not None)
        """Traceless. None for an observable that is not watched, or not yet."""

        self.baseline: Baseline | None = None
        if spec.baseline is None:
            self.arm()
        else:
            sides = build_sides(self.observables, [(0.0, 0.0)] * len(self.observables))
            self.baseline = Baseline(
                self.observables, sides, self._rules(sides), spec.baseline.risk
            )
            self._use(sides, self.baseline.rules)
        self.rounds_read = 0
        """By this object, without those that it passed over."""

        self.origin = self.cursor = self.resume_at = 0
        """`resume_at` is where watching goes on after a baseline or a holdoff."""

        self.firing: dict[int, str] = {}
        """Under tracking, the key of each side's open alarm."""

        self.unpaired: Records | None = None
        """The last round, if it is the first of a pair that a rule bets on."""

        self.begin(0)

    def begin(self, start: int) -> None:
        """Forget all, and watch from the first whole round at or after `start`, or its baseline."""
        shots = self.shape.shots_per_setting
        self.origin = self.cursor = self.resume_at = start + -start % shots
        self.firing, self.unpaired = {}, None
        if self.baseline and self.spec.baseline:
            self.baseline.begin(rounds := self.spec.baseline.rounds(self.origin, shots))
            self.cursor, self.resume_at = (
                rounds.start * shots,
                max(self.origin, rounds.stop * shots),
            )
            self.ranges = self._given
            self._use(self.baseline.sides, self.baseline.rules)
        self.detector.restart()

    def arm(self) -> None:
        """Build the detector, once every range is known."""
        learned = self.baseline.ranges() if self.baseline else self._given
        self.ranges = [given or own for given, own in zip(self._given, learned, strict=True)]
        sides = build_sides(self.observables, list(map(with_margin, self.observables, self.ranges)))
        if not sides:
            raise InputError(
                "it left nothing to watch: no observable was measured well enough for a state to "
                "leave its range. Use a longer one, or a smaller tolerance",
                "baseline" if self.baseline else "readout",
            )
        if self.spec.on_alarm == "track":
            sides = with_reverses(self.observables, sides)
        self._use(sides, self._rules(sides))

    @property
    def learning(self) -> bool:
        return self.baseline is not None and self.baseline.learned is None

    @property
    def holding_off(self) -> bool:
        learned_at = (
            self.baseline.rounds.stop * self.shape.shots_per_setting if self.baseline else 0
        )
        return self.resume_at > max(self.cursor, self.origin, learned_at)

    @property
    def stopped(self) -> bool:
        return self.detector.crossed and self.spec.on_alarm == "stop"

    @property
    def log_threshold(self) -> float:
        return -math.log(self.alpha)

    def advance(self, snapshots: Snapshots, first_index: int, stop: int) -> list[Signal]:
        """Read from the cursor up to record `stop`, or until there are signals.

        `snapshots` starts at record `first_index`.
        """
        shots = self.shape.shots_per_setting
        signals: list[Signal] = []
        if self.cursor < first_index:
            raise EscdError(f"records {self.cursor} to {first_index - 1} are missing")
        while self.cursor < stop and not (signals or self.stopped):
            if self.detector.crossed:
                self.detector.restart()
            start, end = (self.cursor - first_index) // shots, (stop - first_index) // shots
            snapshots.require(self.shape, start, end)
            own = snapshots.following(self.unpaired)
            if self.baseline and self.learning:
                first = self.cursor // shots
                self._count(self.baseline.add(own, start, end, first), snapshots, start)
                if not self.learning:
                    self.arm()
                    self.unpaired = None
            elif self.cursor < self.resume_at:
                self.pass_over(stop)
            else:
                detector, age = self.detector, self.detector.rounds
                end = min(
                    end, start + detector.statistics.rounds_at_once, start + max(_FIRST_BLOCK, age)
                )
                crossings = detector.advance(own, start, end)
                self._count(detector.rounds - age, snapshots, start)
                signals = [self._signal(crossing) for crossing in crossings]
        if signals and self.spec.on_alarm == "restart":
            self.resume_at = self.cursor + self.spec.holdoff * shots
        return signals

    def pass_over(self, stop: int) -> None:
        """Skip the records before `stop` that it has no use for."""
        if not self.learning:
            self.cursor = max(self.cursor, min(self.resume_at, stop))

    def alarm(self, signal: Signal, run: uuid.UUID, measured_at: datetime | None) -> Alarm:
        return Alarm(
            id=alarm_id(run, signal.key),
            monitor=self.spec.name,
            stream=self.spec.stream,
            record=signal.record,
            log_statistic=signal.log_statistic,
            measured_at=measured_at,
            raised_at=datetime.now(UTC),
            changepoint=signal.suspects[0].changepoint,
            suspects=signal.suspects,
            tracked=self.spec.on_alarm == "track",
        )

    def healthy_range(self, index: int) -> Range:
        """An observable's, as given or learned."""
        observable, learned = self.observables[index], self.ranges[index]
        if observable.tolerance is None or learned is None:
            return observable.min, observable.max
        low, high = (None if end is None else observable.operator.constant + end for end in learned)
        return low, high

    def summaries(self) -> list[dict[str, Any]]:
        """What is shown of each observable, with what the baseline gave it."""
        left_out, shown = self.left_out(), []
        learned = self.baseline.learned if self.baseline else None
        for index, each in enumerate(self.observables):
            low, high = self.healthy_range(index)
            shown.append(each.summary() | {"min": low, "max": high, "left_out": index in left_out})
            if learned is not None and each.tolerance is not None and index not in left_out:
                shown[-1]["baseline"] = each.operator.constant + float(learned[index, 0])
        return shown

    def left_out(self) -> set[int]:
        """The observables for which the baseline gave no range that a state could leave."""
        return set(range(len(self.observables))) - {side.observable for side in self.sides}

    def needing_random_settings(self) -> list[str]:
        """The names of the observables whose guarantee rests on them."""
        sides = (s for r in self.rules if r.name != "matched" for s in r.constraints.side.tolist())
        indices = sorted({self.sides[side].observable for side in sides})
        return [self.observables[index].name for index in indices]

    def save(self) -> bytes:
        d = self.detector
        arrays = {} if self.learning else d.statistics.arrays(d.active)
        arrays |= self.baseline.arrays() if self.baseline else {}
        if self.unpaired is not None:
            arrays["unpaired"] = np.vstack([self.unpaired.settings, self.unpaired.outcomes])
        numbers = self.cursor, self.resume_at, d.rounds, d.total
        return Checkpoint(*numbers, arrays, self.origin, self.firing).to_bytes()

    def restore(self, stored: bytes) -> None:
        saved = Checkpoint.from_bytes(stored)
        try:
            self.begin(saved.origin)
            if self.baseline:
                self.baseline.restore(saved.arrays)
                if not self.learning:
                    self.arm()
            detector, self.firing = self.detector, saved.firing
            if isinstance(detector, Tracker):
                for side in saved.firing:
                    detector.turn_round(side, 0)
            if "unpaired" in saved.arrays:
                self.unpaired = Records(self.shape, *saved.arrays["unpaired"][:, None])
            if not self.learning:
                detector.statistics.restore(saved.arrays, detector.active)
        except (IndexError, KeyError, ValueError):
            raise EscdError(
                "its stored detector state does not fit its observables; reset it"
            ) from None
        self.cursor, self.resume_at = saved.cursor, saved.resume_at
        detector.rounds, detector.total = saved.rounds, saved.total

    def _rules(self, sides: Sequence[Side]) -> list[Rule]:
        random = self.facts.random_settings
        return build_rules(
            self.observables, sides, self.options, evidence=self.evidence, random_settings=random
        )

    def _use(self, sides: Sequence[Side], rules: Sequence[Rule]) -> None:
        self.sides, self.rules = sides, rules
        self.detector = (
            Tracker(rules, sides, self.alpha)
            if self.spec.on_alarm == "track"
            else Detector(rules, len(sides), self.alpha)
        )

    def _count(self, rounds: int, snapshots: Snapshots, start: int) -> None:
        if self.detector.step > 1:
            odd = (rounds + (self.unpaired is not None)) % 2
            self.unpaired = snapshots.records[start + rounds - 1 : start + rounds] if odd else None
        self.cursor += rounds * self.shape.shots_per_setting
        self.rounds_read += rounds

    def _record_at(self, age: int) -> int:
        """The first record of the round that followed `age` others."""
        return self.cursor - (self.detector.rounds - age) * self.shape.shots_per_setting

    def _signal(self, crossing: Crossing) -> Signal:
        end, level = self._record_at(crossing.rounds), math.log(crossing.total)
        side = crossing.blames[0].side
        if self.sides[side].reverse:
            return Signal(self.firing.pop(side - 1), end - 1, level, [])
        suspects, key = [self._suspect(blame) for blame in crossing.blames], str(end)
        if self.spec.on_alarm == "track":
            self.firing[side] = key = f"{end}/{suspects[0].side}/{suspects[0].observable}"
        return Signal(key, end - 1, level, suspects)

    def _suspect(self, blame: Blame) -> Suspect:
        side, mean = self.sides[blame.side], blame.change.mean
        observable = self.observables[side.observable]
        # The paper's estimator is reported as it is, though it can leave the spectrum.
        if self.evidence != "shadow":
            mean = float(np.clip(mean, *observable.possible))
        return Suspect(
            observable=observable.name,
            side="max" if side.sign > 0 else "min",
            share=blame.share,
            estimate=observable.operator.constant + mean,
            changepoint=self._record_at(blame.change.rounds_before),
            qubits=sorted(observable.operator.qubits),
        )
