"""Takes many monitors through a quiet stretch of records in one kernel call.

A kernel call gives up the GIL and must then queue for it, which in a busy verifier costs more than
a live batch's arithmetic. So the estimator's, the mixture's and the tracker's kernels are chained
here, block after block and monitor after monitor. A sweep stops short of any block with an alarm in
it, and changes no result. It takes Pauli sums under the local ensemble, with mixture betting.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from escd_shared.arrays import Floats, Integers, Words
from escd_shared.kernel import kernel
from escd_verifier.detection.changepoint import Steps, advance_tracks
from escd_verifier.detection.detector import Detector
from escd_verifier.detection.mixture import Mixture, Rungs, Switch, advance_rungs
from escd_verifier.estimation.estimator import Estimator, borrowed_memory
from escd_verifier.estimation.pauli_sums import Terms, fill_local
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.lanes import WIDTH, load, store

FIRST_BLOCK = 256
"""A young detector takes blocks this small, since all work past an alarm is wasted."""


class Stretch(NamedTuple):
    """Rounds `start` to `stop` of some snapshots, for one monitor. It may be empty."""

    estimator: Estimator
    detector: Detector
    start: int
    stop: int


class _Job(NamedTuple):
    """A monitor's own arrays. The kernel updates `bets` and `tracks` in place."""

    terms: Terms
    rungs: Rungs
    steps: Steps
    bets: Floats
    tracks: Floats
    threshold: float
    calm: float
    rounds_at_once: int

    def stands_for(self, detector: Detector) -> bool:
        return (
            self.bets is detector.bets
            and self.tracks is detector.tracks
            and self.rungs is getattr(detector.betting, "rungs", None)
            and self.threshold == detector.threshold
        )


class Sweep:
    """Quickest when it is given the same monitors in the same order each time."""

    def __init__(self) -> None:
        self._kinds: dict[tuple[Switch, Switch], _Jobs] = {}

    def run(self, snapshots: Snapshots, stretches: Sequence[Stretch]) -> list[int]:
        """Advance each detector as far as it is quiet. Returns how many rounds each one took."""
        places = defaultdict(list)
        for place, (estimator, detector, start, stop) in enumerate(stretches):
            if estimator.local_terms is not None and isinstance(detector.betting, Mixture):
                if start < stop:
                    estimator.require_fit(snapshots, start, stop)
                rungs = detector.betting.rungs
                places[rungs.floored, rungs.cusum].append(place)
        self._kinds = {kind: self._kinds.get(kind) or _Jobs() for kind in places}
        taken: dict[int, int] = {}
        for kind, chosen in places.items():
            rounds = self._kinds[kind].run(snapshots, [stretches[place] for place in chosen])
            taken.update(zip(chosen, rounds, strict=True))
        return [taken.get(place, 0) for place in range(len(stretches))]


class _Jobs:
    """Jobs of one type. Handing one to Numba is slow, so it is done only when one has changed."""

    def __init__(self) -> None:
        self._jobs: list[_Job] = []
        self._listed: Any = None

    def run(self, snapshots: Snapshots, stretches: list[Stretch]) -> list[int]:
        self._keep_up_with(stretches)
        spans = np.array([(s.start, s.stop, s.detector.rounds) for s in stretches], np.int64)
        totals = np.array([stretch.detector.total for stretch in stretches], np.float64)
        size = max(len(job.terms.own_rows) * job.rounds_at_once for job in self._jobs)
        taken: list[int] = _sweep(
            snapshots.planes, snapshots.shots, self._listed, spans, totals, borrowed_memory(size)
        ).tolist()
        for stretch, rounds, total in zip(stretches, taken, totals.tolist(), strict=True):
            stretch.detector.rounds += rounds
            stretch.detector.total = total
        return taken

    def _keep_up_with(self, stretches: list[Stretch]) -> None:
        del self._jobs[len(stretches) :]
        for place, stretch in enumerate(stretches):
            if place == len(self._jobs) or not self._jobs[place].stands_for(stretch.detector):
                job = _job_for(stretch.estimator, stretch.detector)
                if self._listed is None:
                    self._listed = _list_of(job)
                _put(self._listed, place, job)
                self._jobs[place : place + 1] = [job]


def _job_for(estimator: Estimator, detector: Detector) -> _Job:
    terms, mixture = estimator.local_terms, detector.betting
    assert terms is not None
    assert isinstance(mixture, Mixture)
    sizes = np.abs(terms.sizes) * estimator.shape.shots_per_setting
    largest = np.bincount(terms.rows, sizes, len(terms.own_rows)).astype(np.float64)
    return _Job(
        terms,
        mixture.rungs,
        detector.tracker.steps,
        detector.bets,
        detector.tracks,
        detector.threshold,
        mixture.calm_below(detector.threshold, largest),
        estimator.rounds_at_once,
    )


@kernel
def _list_of(job: _Job) -> Any:
    jobs = List()
    jobs.append(job)
    return jobs


@kernel
def _put(jobs: Any, place: int, job: _Job) -> None:
    if place < len(jobs):
        jobs[place] = job
    else:
        jobs.append(job)


@kernel
def _sweep(
    planes: Words, shots: int, jobs: Any, spans: Integers, totals: Floats, memory: Floats
) -> Integers:
    """A span is (start, stop, the detector's age). Updates `totals`; returns the rounds taken."""
    while len(jobs) > len(spans):
        jobs.pop()
    taken = np.zeros(len(spans), np.int64)
    for place in range(len(spans)):
        job, start, stop, age = jobs[place], spans[place, 0], spans[place, 1], spans[place, 2]
        observables = len(job.terms.own_rows)
        while start < stop:
            # Blocks end with a word of the planes, since whole words are the quickest to read.
            end = (start + min(job.rounds_at_once, max(FIRST_BLOCK, age))) // 64 * 64
            rounds = min(end, stop) - start
            values = memory[: observables * rounds].reshape(observables, rounds)
            fill_local(planes, shots, start, job.terms, values)
            strided = totals[place] < job.calm
            while True:
                bets, seen = advance_rungs(values, job.rungs, job.bets, strided)
                if not (strided and _reaches(seen, job.calm)):
                    break
                strided = False
            if _reaches(seen, job.threshold):
                break
            for vector in range(bets.size // WIDTH):
                store(job.bets, vector, load(bets, vector))
            advance_tracks(values, job.steps, age, job.tracks)
            start, age = start + rounds, age + rounds
            taken[place], totals[place] = taken[place] + rounds, seen[-1]
    return taken


@kernel
def _reaches(totals: Floats, level: float) -> bool:
    reached = False
    for total in totals:
        reached |= total >= level
    return reached
