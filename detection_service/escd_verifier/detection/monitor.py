"""One observable set watching one sequence of records, whether live, replayed or offline."""

import math
import uuid
from datetime import UTC, datetime

import numpy as np
from pydantic import BaseModel, ConfigDict

from escd_shared.errors import EscdError
from escd_shared.records import Shape
from escd_verifier import limits
from escd_verifier.detection.alarm import Alarm, Suspect
from escd_verifier.detection.checkpoint import Checkpoint
from escd_verifier.detection.detector import Detector
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.choice import build_rules
from escd_verifier.evidence.rule import Options
from escd_verifier.evidence.sides import build_sides
from escd_verifier.observables.observable import build_observables

MOST_SUSPECTS = 10
_LEAST_SHARE = 0.001
_FIRST_BLOCK = 256
"""A young detector takes blocks this small, since all work past an alarm is wasted."""


class StreamFacts(BaseModel):
    """What a monitor knew of its stream when it began. Its results depend on them."""

    model_config = ConfigDict(frozen=True)

    random_settings: bool = True
    """If not, a rule that needs no randomness is preferred even where it is slower."""


class Monitor:
    """`cursor` is the index of the next record that it needs."""

    def __init__(
        self,
        spec: MonitorSpec,
        shape: Shape,
        facts: StreamFacts | None = None,
        *,
        matrix_qubits: int = limits.DENSE_QUBITS,
    ) -> None:
        self.spec, self.shape = spec, shape
        self.alpha, self.facts = spec.alpha, facts or StreamFacts()
        self.options = Options(shape, spec.alpha, spec.statistic == "cusum", spec.betting)
        self.observables = build_observables(
            spec.observables, shape.qubits, matrix_qubits=matrix_qubits
        )
        self.sides = build_sides(self.observables)
        self.evidence = spec.resolved_evidence
        self.rules = build_rules(
            self.observables,
            self.sides,
            self.options,
            evidence=self.evidence,
            random_settings=self.facts.random_settings,
        )
        self.detector = Detector(self.rules, len(self.sides), spec.alpha)
        self.rounds_read = 0
        """By this object, without those of holdoffs."""

        self.cursor = self._resume_at = 0
        self._restarts = spec.on_alarm == "restart"
        self._holdoff = spec.holdoff * shape.shots_per_setting

    def begin(self, cursor: int) -> None:
        """Forget all evidence, and watch from the first whole round at or after `cursor`."""
        self.cursor = self._resume_at = cursor + -cursor % self.shape.shots_per_setting
        self.detector.restart()

    @property
    def stopped(self) -> bool:
        return self.detector.crossed and not self._restarts

    @property
    def log_threshold(self) -> float:
        return -math.log(self.alpha)

    def advance(self, snapshots: Snapshots, first_index: int, stop: int) -> bool:
        """Read from the cursor up to record `stop`, or to an alarm. Returns whether one came.

        `snapshots` starts at record `first_index`. After an alarm, `alarm` describes it until the
        next call.
        """
        shots, detector = self.shape.shots_per_setting, self.detector
        if self.cursor < first_index:
            raise EscdError(f"records {self.cursor} to {first_index - 1} are missing")
        if self.stopped or self.cursor >= stop:
            return False
        if detector.crossed:
            detector.restart()
        self.cursor = max(self.cursor, min(self._resume_at, stop))
        while self.cursor < stop and not detector.crossed:
            block = min(detector.statistics.rounds_at_once, max(_FIRST_BLOCK, detector.rounds))
            start = (self.cursor - first_index) // shots
            end = min(start + block, (stop - first_index) // shots)
            snapshots.require(self.shape, start, end)
            taken = detector.advance(snapshots, start, end)
            self.cursor, self.rounds_read = self.cursor + shots * taken, self.rounds_read + taken
        if detector.crossed:
            self._resume_at = self.cursor + self._holdoff
        return detector.crossed

    def alarm(self, run: uuid.UUID, measured_at: datetime | None) -> Alarm:
        """The id depends only on `run` and the record, so a replay raises the same one."""
        detector = self.detector
        evidence = detector.statistics.evidence()
        shares = evidence / evidence.sum()
        leading = np.argsort(-shares, kind="stable")[:MOST_SUSPECTS]
        suspects = [
            self._suspect(int(side), float(shares[side]))
            for rank, side in enumerate(leading)
            if rank == 0 or shares[side] >= _LEAST_SHARE
        ]
        return Alarm(
            id=str(uuid.uuid5(run, str(self.cursor))),
            monitor=self.spec.name,
            stream=self.spec.stream,
            record=self.cursor - 1,
            log_statistic=detector.log_statistic,
            measured_at=measured_at,
            raised_at=datetime.now(UTC),
            changepoint=suspects[0].changepoint,
            suspects=suspects,
        )

    def needing_random_settings(self) -> list[str]:
        """The names of the observables whose guarantee rests on them."""
        sides = (s for r in self.rules if r.name != "matched" for s in r.constraints.side.tolist())
        indices = sorted({self.sides[side].observable for side in sides})
        return [self.observables[index].name for index in indices]

    def save(self) -> bytes:
        d = self.detector
        arrays = d.statistics.arrays()
        return Checkpoint(self.cursor, self._resume_at, d.rounds, d.total, arrays).to_bytes()

    def restore(self, stored: bytes) -> None:
        saved = Checkpoint.from_bytes(stored)
        try:
            self.detector.statistics.restore(saved.arrays)
        except (KeyError, ValueError):
            raise EscdError(
                "its stored detector state does not fit its observables; reset it"
            ) from None
        self.cursor, self._resume_at = saved.cursor, saved.resume_at
        self.detector.rounds, self.detector.total = saved.rounds, saved.total

    def _suspect(self, number: int, share: float) -> Suspect:
        side, age = self.sides[number], self.detector.rounds
        observable = self.observables[side.observable]
        change = self.detector.statistics.change(number, age)
        # The paper's estimator is reported as it is, though it can leave the spectrum.
        mean = (
            change.mean if self.evidence == "shadow" else np.clip(change.mean, *observable.spectrum)
        )
        return Suspect(
            observable=observable.name,
            side="max" if side.sign > 0 else "min",
            share=share,
            estimate=observable.operator.constant + mean,
            changepoint=self.cursor - (age - change.rounds_before) * self.shape.shots_per_setting,
        )
