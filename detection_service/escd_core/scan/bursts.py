"""A brief fault of the whole chip: shots in a row whose mean over qubits is far from the usual.

A shot counts as 1 if its mean lies beyond a quantile of the run by more than a few qubits could
move it. So a leaked qubit is no burst, and Fisher's test applies as in `quantiles.py`.
"""

import numpy as np

from escd_core.rules.mean import FORGIVEN_QUBITS
from escd_core.scan import quantiles, windows
from escd_core.scan.pairs import pairs_for
from escd_core.scan.sequences import Shots
from escd_core.scan.series import Series, Table

_TAILS = 0.1, 0.01, 0.001


def brackets(
    series: Series, shots: Shots, table: Table, excess: float, needed: float, best: float
) -> tuple[list[windows.Bracket], float]:
    """As `windows.brackets`. `excess` shots are worth one."""
    # Random settings measure a third of the qubits, so each moves the mean three times as far.
    qubits = len(table.observables[series.owners[0]].operator.qubits) / (1 + 2 * table.saved.random)
    margin = FORGIVEN_QUBITS / qubits * (1 + 1e-9)
    before, found = np.searchsorted(shots.rounds, table.cells.edges), list[windows.Bracket]()
    sums = (np.append(0, (shots.values**power).cumsum())[before] for power in (1, 2))
    moved = np.column_stack([before, *sums])[None] / excess, series.tolerance
    bits = Series(quantiles.ONE_ROW, True, 0, weight=series.burst_weight / windows.SHARE)
    bits.weight /= 2 * len(_TAILS)
    pairs = pairs_for(len(table.cells))
    for sign, tails in ((-1, np.array(_TAILS)), (1, 1 - np.array(_TAILS))):
        for quantile in np.unique(np.quantile(shots.values, tails)):
            if len(far := np.flatnonzero(sign * shots.values > sign * quantile + margin)):
                high = before * (sign < 0) + sign * np.searchsorted(far, before)
                running = np.column_stack([before, high, high])[None] / excess
                more, best = windows.brackets(bits, running, None, pairs, needed, best, moved)
                found += [each._replace(series=series) for each in more]
    return found, best
