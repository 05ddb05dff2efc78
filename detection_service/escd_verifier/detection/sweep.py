"""Takes many monitors through a quiet stretch of records in one kernel call.

A kernel call gives up the GIL and must then queue for it, which in a busy verifier costs more than
a live batch's arithmetic. So the estimator's kernel and the one that bets and tracks are chained
here, block after block and monitor after monitor. A sweep stops short of any block with an alarm in
it, and changes no result. It takes Pauli sums under the local ensemble, with mixture betting.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_shared.arrays import Floats, Integers, Words
from escd_shared.kernel import kernel
from escd_verifier.detection.detector import Detector
from escd_verifier.detection.jobs import Jobs, opened
from escd_verifier.detection.mixture import Mixture, Switch
from escd_verifier.detection.quiet_block import State, try_block
from escd_verifier.estimation.estimator import Estimator, borrowed_memory
from escd_verifier.estimation.pauli_sums import fill_local
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.lanes import WIDTH, load, store

FIRST_BLOCK = 256
"""A sweep or a young detector takes blocks this small, since all work past an alarm is wasted."""

_Kind = tuple[Switch, Switch]
"""Floored or not, and CUSUM or not. Each has a kernel of its own."""


class Stretch(NamedTuple):
    """Rounds `start` to `stop` of some snapshots, for one monitor. It may be empty."""

    estimator: Estimator
    detector: Detector
    start: int
    stop: int


class Sweep:
    """Quickest when it is given the same monitors in the same order each time."""

    def __init__(self) -> None:
        self._jobs: dict[_Kind, Jobs] = {}

    def run(self, snapshots: Snapshots, stretches: Sequence[Stretch]) -> list[int]:
        """Advance each detector as far as it is quiet. Returns how many rounds each one took."""
        places = defaultdict(list)
        for place, (estimator, detector, start, stop) in enumerate(stretches):
            if estimator.local_terms is not None and isinstance(detector.betting, Mixture):
                if start < stop:
                    estimator.require_fit(snapshots, start, stop)
                rungs = detector.betting.rungs
                places[rungs.floored, rungs.cusum].append(place)
        self._jobs = {kind: self._jobs.get(kind) or Jobs() for kind in places}
        taken: dict[int, int] = {}
        for kind, chosen in places.items():
            rounds = self._run(kind, snapshots, [stretches[place] for place in chosen])
            taken.update(zip(chosen, rounds, strict=True))
        return [taken.get(place, 0) for place in range(len(stretches))]

    def _run(self, kind: _Kind, snapshots: Snapshots, stretches: list[Stretch]) -> list[int]:
        jobs = self._jobs[kind].table([stretch[:2] for stretch in stretches])
        spans = np.array([(s.start, s.stop, s.detector.rounds) for s in stretches], np.int64)
        totals = np.array([stretch.detector.total for stretch in stretches], np.float64)
        memory = borrowed_memory(int((jobs["observables"] * jobs["block"]).max()))
        _sweep(snapshots.planes, snapshots.shots, jobs, *kind, spans, totals, memory)
        taken = []
        for stretch, age, total in zip(
            stretches, spans[:, 2].tolist(), totals.tolist(), strict=True
        ):
            taken.append(age - stretch.detector.rounds)
            stretch.detector.rounds, stretch.detector.total = age, total
        return taken


@kernel
def _sweep(
    planes: Words,
    shots: int,
    jobs: NDArray[np.void],
    floored: Switch,
    cusum: Switch,
    spans: Integers,
    totals: Floats,
    memory: Floats,
) -> None:
    """A span is (start, stop, the detector's age). Ages and `totals` are brought up to date."""
    for place in range(len(jobs)):
        job, start, stop, age = jobs[place], spans[place, 0], spans[place, 1], spans[place, 2]
        terms, rungs, steps, bets, tracks = opened(job, floored, cusum)
        state, after = State(bets, tracks), State(np.empty_like(bets), np.empty_like(tracks))
        while start < stop:
            # Blocks end with a word of the planes, since whole words are the quickest to read.
            end = (start + min(job["block"], FIRST_BLOCK)) // 64 * 64
            rounds = min(end, stop) - start
            values = memory[: job["observables"] * rounds].reshape(job["observables"], rounds)
            fill_local(planes, shots, start, terms, values)
            strided = totals[place] < job["calm"]
            while True:
                highest, total = try_block(values, rungs, steps, age, state, after, strided)
                if not (strided and highest >= job["calm"]):
                    break
                strided = False
            if highest >= job["threshold"]:
                break
            state, after = after, state
            start, age = start + rounds, age + rounds
            spans[place, 2], totals[place] = age, total
        _copy(state.bets, bets)
        _copy(state.tracks, tracks)


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for vector in range(source.size // WIDTH):
        store(target, vector, load(source, vector))
