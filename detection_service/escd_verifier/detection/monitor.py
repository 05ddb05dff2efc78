"""One observable set watching one sequence of records, whether live, replayed or offline."""

import math
import uuid
from datetime import UTC, datetime

import numpy as np

from escd_shared.arrays import Floats
from escd_shared.errors import EscdError
from escd_shared.records import Shape
from escd_verifier import limits
from escd_verifier.detection.alarm import Alarm, Suspect
from escd_verifier.detection.checkpoint import Checkpoint
from escd_verifier.detection.detector import BETTING_RULES, Detector
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.constraints import build_constraints, estimate_bounds
from escd_verifier.observables.observable import build_observables

MOST_SUSPECTS = 10
_LEAST_SHARE = 0.001
_FIRST_BLOCK = 256
"""A young detector takes blocks this small, since all work past an alarm is wasted."""


class Monitor:
    """`cursor` is the index of the next record that it needs."""

    def __init__(
        self, spec: MonitorSpec, shape: Shape, *, matrix_qubits: int = limits.DENSE_QUBITS
    ) -> None:
        self.name, self.stream, self.shape = spec.name, spec.stream, shape
        self.alpha = spec.alpha
        self.observables = build_observables(
            spec.observables, shape.qubits, matrix_qubits=matrix_qubits
        )
        self.estimator = Estimator(self.observables, shape)
        self.bounds = estimate_bounds(self.observables, self.estimator)
        constraints = build_constraints(self.observables, self.bounds)
        betting = BETTING_RULES[spec.betting](constraints, spec.alpha, spec.statistic == "cusum")
        self.detector = Detector(constraints, betting, spec.alpha)
        self._restarts = spec.on_alarm == "restart"
        self._holdoff = spec.holdoff * shape.shots_per_setting
        self._first_constraints = np.unique(constraints.row, return_index=True)[1]
        self.begin(0)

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
            block = min(self.estimator.rounds_at_once, max(_FIRST_BLOCK, detector.rounds))
            start = (self.cursor - first_index) // shots
            end = min(start + block, (stop - first_index) // shots)
            self.cursor += shots * detector.advance(self.estimator.traceless(snapshots, start, end))
        if detector.crossed:
            self._resume_at = self.cursor + self._holdoff
        return detector.crossed

    def alarm(self, run: uuid.UUID, measured_at: datetime | None) -> Alarm:
        """The id depends only on `run` and the record, so a replay raises the same one."""
        detector = self.detector
        evidence = detector.betting.evidence(detector.bets)
        shares = evidence / evidence.sum()
        leading = np.argsort(-shares, kind="stable")[:MOST_SUSPECTS]
        suspects = [
            self._suspect(int(constraint), float(shares[constraint]))
            for rank, constraint in enumerate(leading)
            if rank == 0 or shares[constraint] >= _LEAST_SHARE
        ]
        return Alarm(
            id=str(uuid.uuid5(run, str(self.cursor))),
            monitor=self.name,
            stream=self.stream,
            record=self.cursor - 1,
            log_statistic=detector.log_statistic,
            measured_at=measured_at,
            raised_at=datetime.now(UTC),
            changepoint=suspects[0].changepoint,
            suspects=suspects,
        )

    def sums(self) -> Floats:
        """Each observable's estimates, added over the rounds that the present detector has seen."""
        detector = self.detector
        traceless = detector.tracker.sums(detector.tracks, detector.rounds)
        constants: Floats = self.estimator.constants
        return traceless[self._first_constraints] + constants * detector.rounds

    def save(self) -> bytes:
        d = self.detector
        return Checkpoint(
            self.cursor, self._resume_at, d.rounds, d.total, d.bets, d.tracks
        ).to_bytes()

    def restore(self, stored: bytes) -> None:
        saved, d = Checkpoint.from_bytes(stored), self.detector
        if saved.tracks.shape != d.tracks.shape or len(saved.bets) != len(d.bets):
            raise EscdError("its stored detector state does not fit its observables; reset it")
        self.cursor, self._resume_at = saved.cursor, saved.resume_at
        d.rounds, d.total, d.bets, d.tracks = saved.rounds, saved.total, saved.bets, saved.tracks

    def _suspect(self, constraint: int, share: float) -> Suspect:
        detector = self.detector
        row = detector.constraints.row[constraint]
        change = detector.tracker.change(detector.tracks, detector.rounds, constraint)
        since = (detector.rounds - change.rounds_before) * self.shape.shots_per_setting
        return Suspect(
            observable=self.observables[row].name,
            side="max" if detector.constraints.sign[constraint] > 0 else "min",
            share=share,
            estimate=self.estimator.constants[row] + change.mean,
            changepoint=self.cursor - since,
        )
