"""The test for observations with any distribution: readings of a value, or blocks of shots.

Each counts as a shot that is 1 if it exceeds a quantile of them all. The quantiles do not depend on
their order, so Fisher's test is exact wherever the observations are independent and alike.
"""

from collections import defaultdict

import numpy as np

from escd_core.scan import windows
from escd_core.scan.cells import Form
from escd_core.scan.pairs import pairs_for
from escd_core.scan.series import Series
from escd_shared.arrays import Floats, Integers

SHARES = {0.1: 0.05, 0.25: 0.2, 0.5: 0.5, 0.75: 0.2, 0.9: 0.05}
"""Of the risk, for each quantile."""

ONE_ROW = Form(np.array([0]), np.array([1.0]), 0.0)


def running_moments(values: Floats, cells: Integers, count: int) -> Floats:
    return _running(np.stack([np.ones_like(values), values, values**2]).T, cells, count)


def brackets(
    series: Series,
    values: Floats,
    cells: Integers,
    needed: float,
    best: float,
    moments: Floats | None = None,
) -> tuple[list[windows.Bracket], float]:
    """As `windows.brackets`. `cells` has a row for each observation, with its first and its last.

    With a tolerance, the `moments` of the shots behind each must show a move beyond that too.
    """
    filled, own = np.unique(cells[:, 0], return_inverse=True)
    also = None if moments is None else (_running(moments, own, len(filled)), series.tolerance)
    pairs, found = pairs_for(len(filled)), list[windows.Bracket]()
    direction = 1 if series.form.scales[0] > 0 else -1
    for threshold, share in _thresholds(values).items():
        # No oscillation is sought, so the windows get all of the share.
        bits = Series(ONE_ROW, True, 0, weight=series.weight * share / windows.SHARE)
        running = running_moments((values > threshold).astype(float), own, len(filled))
        more, best = windows.brackets(bits, running, None, pairs, needed, best, also)
        for _, sign, a, c, *_ in more:
            stop = int(cells[np.searchsorted(own, c) - 1, 1]) + 1
            found.append(windows.Bracket(series, sign * direction, int(filled[a]), stop))
    return windows.narrowest(found), best


def _thresholds(values: Floats) -> dict[float, float]:
    """With their shares. Quantiles of a few counts can coincide, or have nothing above them."""
    distinct, shares = np.unique(values), defaultdict[float, float](float)
    for quantile, share in SHARES.items() if len(distinct) > 1 else ():
        shares[min(float(np.quantile(values, quantile, method="lower")), distinct[-2])] += share
    return shares


def _running(moments: Floats, cells: Integers, count: int) -> Floats:
    by_cell = np.stack([np.bincount(cells, each, count) for each in moments.T], axis=1)
    return np.vstack([np.zeros(3), by_cell.cumsum(axis=0)])[None]
