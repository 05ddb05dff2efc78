"""A table by which one kernel call reaches the arrays of many monitors, with none of them copied.

It holds addresses. Numba's typed lists would do, but add seconds of compiling for each kind of
monitor. The table keeps every array alive for as long as it holds its address.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba import carray
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from escd_shared.arrays import Floats
from escd_shared.kernel import kernel
from escd_verifier.detection.changepoint import Steps
from escd_verifier.detection.detector import Detector
from escd_verifier.detection.ladder import RUNGS
from escd_verifier.detection.mixture import Mixture, Rungs, Switch
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.pauli_sums import Terms
from escd_verifier.lanes import WIDTH

_JOB = np.dtype(
    [
        # Addresses, in the order in which `_job` gives them, and then sizes.
        *((name, np.int64) for name in ("own_rows", "term_rows", "ends", "factors", "rows")),
        *((name, np.int64) for name in ("sizes", "slopes", "offsets", "floors", "weights")),
        *((name, np.int64) for name in ("sign", "step_offsets", "bets", "tracks")),
        *((name, np.int64) for name in ("observables", "terms", "letters", "constraints", "block")),
        *((name, np.float64) for name in ("total_at_zero", "threshold", "calm")),
    ]
)


class Jobs:
    """Quickest when it is given the same monitors in the same order each time."""

    def __init__(self) -> None:
        self._table = np.zeros(0, _JOB)
        self._held: dict[int, tuple[Floats, Floats, object, float, object]] = {}

    def table(self, monitors: Sequence[tuple[Estimator, Detector]]) -> NDArray[np.void]:
        """A row for each, good until the next call. All must have local terms and a mixture."""
        if len(monitors) != len(self._table):
            self._table = np.resize(self._table, len(monitors))
            self._held = {row: held for row, held in self._held.items() if row < len(monitors)}
        for row, (estimator, detector) in enumerate(monitors):
            held = self._held.get(row)
            if not (
                held is not None
                and held[0] is detector.bets
                and held[1] is detector.tracks
                and held[2] is detector.betting
                and held[3] == detector.threshold
            ):
                self._table[row], arrays = _job(estimator, detector)
                state = detector.bets, detector.tracks
                self._held[row] = *state, detector.betting, detector.threshold, arrays
        return self._table


def _job(estimator: Estimator, detector: Detector) -> tuple[tuple[float, ...], object]:
    """A row of the table, and the arrays that it points to."""
    terms, mixture, steps = estimator.local_terms, detector.betting, detector.tracker.steps
    assert terms is not None
    assert isinstance(mixture, Mixture)
    rungs, count = mixture.rungs, len(detector.constraints)
    ladder = rungs.slopes, rungs.offsets, rungs.floors, rungs.weights
    integers = terms.own_rows, terms.rows, terms.ends, terms.factors, rungs.rows
    floats = terms.sizes, *ladder, steps.sign, steps.offsets, detector.bets, detector.tracks
    if any(each.shape != (count, RUNGS) for each in (*ladder, detector.bets)):
        raise ValueError(f"the bets are not {RUNGS} for each of {count} constraints")
    sizes = np.abs(terms.sizes) * estimator.shape.shots_per_setting
    largest = np.bincount(terms.rows, sizes, len(terms.own_rows)).astype(np.float64)
    row = (
        *(_address(array, np.int64) for array in integers),
        *(_address(array, np.float64) for array in floats),
        *(len(terms.own_rows), len(terms.rows), len(terms.factors), count),
        estimator.rounds_at_once,
        rungs.total_at_zero,
        detector.threshold,
        mixture.calm_below(detector.threshold, largest),
    )
    return row, (integers, floats)


def _address(array: NDArray[Any], dtype: type) -> int:
    if array.dtype != dtype or not array.flags.carray:
        raise ValueError(f"an array of {array.dtype} is not a plain one of {dtype.__name__}")
    return array.ctypes.data


def _as_pointer(_typing: Any, address: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


_pointer: Callable[[int], Any] = intrinsic(_as_pointer)


@kernel
def opened(job: Any, floored: Switch, cusum: Switch) -> tuple[Terms, Rungs, Steps, Floats, Floats]:
    """A row's arrays. The last two are the detector's own bets and tracks."""
    count = job.constraints
    rows = carray(_pointer(job.rows), count, np.int64)
    terms = Terms(
        carray(_pointer(job.own_rows), job.observables, np.int64),
        carray(_pointer(job.term_rows), job.terms, np.int64),
        carray(_pointer(job.ends), job.terms + 1, np.int64),
        carray(_pointer(job.factors), job.letters, np.int64),
        carray(_pointer(job.sizes), job.terms, np.float64),
    )
    rungs = Rungs(
        rows,
        carray(_pointer(job.slopes), (count, RUNGS), np.float64),
        carray(_pointer(job.offsets), (count, RUNGS), np.float64),
        carray(_pointer(job.floors), (count, RUNGS), np.float64),
        carray(_pointer(job.weights), (count, RUNGS), np.float64),
        floored,
        cusum,
        job.total_at_zero,
    )
    steps = Steps(
        rows,
        carray(_pointer(job.sign), count, np.float64),
        carray(_pointer(job.step_offsets), (count, WIDTH), np.float64),
    )
    bets = carray(_pointer(job.bets), (count, RUNGS), np.float64)
    return terms, rungs, steps, bets, carray(_pointer(job.tracks), (count, 3, WIDTH), np.float64)
