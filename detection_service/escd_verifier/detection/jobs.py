"""A table by which one kernel call reaches the arrays of many monitors, with none of them copied.

It holds addresses. Numba's typed lists would do, but add seconds of compiling for each kind of
monitor. The table keeps every array alive for as long as it holds its address.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import carray
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from escd_shared.arrays import Floats
from escd_shared.kernel import kernel
from escd_verifier.detection.changepoint import ChangeTracker, Steps
from escd_verifier.detection.detector import Betting, Detector
from escd_verifier.detection.ladder import RUNGS
from escd_verifier.detection.mixture import Mixture, Rungs, Switch
from escd_verifier.estimation.estimator import Estimator
from escd_verifier.estimation.pauli_sums import Terms
from escd_verifier.lanes import WIDTH

_JOB = np.dtype(
    [
        # Addresses, in the order in which `_fixed` gives them, and then sizes and levels.
        *((name, np.int64) for name in ("own_rows", "term_rows", "ends", "factors", "rows")),
        *((name, np.int64) for name in ("sizes", "slopes", "offsets", "floors", "weights")),
        *((name, np.int64) for name in ("sign", "step_offsets")),
        *((name, np.int64) for name in ("observables", "terms", "letters", "constraints", "block")),
        *((name, np.float64) for name in ("total_at_zero", "threshold", "calm")),
        *((name, np.int64) for name in ("bets", "tracks")),
    ]
)


class _Held(NamedTuple):
    """What a row was made from, and so all that it points to."""

    estimator: Estimator
    betting: Betting
    tracker: ChangeTracker
    threshold: float
    fixed: tuple[float, ...]
    bets: Floats
    tracks: Floats


class Jobs:
    """Quickest when it is given the same monitors in the same order each time."""

    def __init__(self) -> None:
        self._table = np.zeros(0, _JOB)
        self._held: dict[int, _Held] = {}

    def table(self, monitors: Sequence[tuple[Estimator, Detector]]) -> NDArray[np.void]:
        """A row for each, good until the next call. All must have local terms and a mixture."""
        if len(monitors) != len(self._table):
            self._table = np.resize(self._table, len(monitors))
            self._held = {row: held for row, held in self._held.items() if row < len(monitors)}
        for row, (estimator, detector) in enumerate(monitors):
            held, bets, tracks = self._held.get(row), detector.bets, detector.tracks
            parts = estimator, detector.betting, detector.tracker, detector.threshold
            if held is None or held[:4] != parts:
                fixed = _fixed(estimator, detector)
            elif held.bets is not bets or held.tracks is not tracks:
                fixed = held.fixed
            else:
                continue
            count = len(detector.constraints)
            if (bets.shape, tracks.shape) != ((count, RUNGS), (count, 3, WIDTH)):
                raise ValueError(f"the detector's state is not that of {count} constraints")
            self._table[row] = *fixed, _address(bets, np.float64), _address(tracks, np.float64)
            self._held[row] = _Held(*parts, fixed, bets, tracks)
        return self._table


def _fixed(estimator: Estimator, detector: Detector) -> tuple[float, ...]:
    """The part of a row that outlasts an alarm."""
    terms, mixture, steps = estimator.local_terms, detector.betting, detector.tracker.steps
    assert terms is not None
    assert isinstance(mixture, Mixture)
    rungs, count = mixture.rungs, len(detector.constraints)
    ladder = rungs.slopes, rungs.offsets, rungs.floors, rungs.weights
    if any(each.shape != (count, RUNGS) for each in ladder):
        raise ValueError(f"the ladder is not one of {RUNGS} rungs for {count} constraints")
    integers = terms.own_rows, terms.rows, terms.ends, terms.factors, rungs.rows
    sizes = np.abs(terms.sizes) * estimator.shape.shots_per_setting
    largest = np.bincount(terms.rows, sizes, len(terms.own_rows)).astype(np.float64)
    return (
        *(_address(array, np.int64) for array in integers),
        *(_address(array, np.float64) for array in (terms.sizes, *ladder, *steps[1:])),
        *(len(terms.own_rows), len(terms.rows), len(terms.factors), count),
        estimator.rounds_at_once,
        rungs.total_at_zero,
        detector.threshold,
        mixture.calm_below(detector.threshold, largest),
    )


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
