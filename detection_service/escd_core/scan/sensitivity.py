"""How large a step a scan would have found. These are estimates."""

import math
from collections.abc import Sequence

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.scan import windows
from escd_core.scan.cells import mean_and_variance
from escd_core.scan.everything import MEANS, PAIRS, PARITIES
from escd_core.scan.evidence import evidence
from escd_core.scan.series import Series, Table
from escd_shared.arrays import Floats
from escd_shared.kernel import kernel

NINE_IN_TEN = 1.2816
"""The normal quantile."""

_MOST_MISSING = 0.01
"""Of a sum's coefficients, if its terms are all that is scanned."""


def smallest_step(series: Series, running: Floats, middle: int, needed: float) -> float:
    """Roughly, the step of its value at that edge that would be found nine times in ten.

    `needed` includes the pair's cost. Each row moves toward ½, where noise is greatest.
    """
    mean, variance = mean_and_variance(running[:, -1])
    counts = running[:, [middle, -1], 0] - running[:, [0, middle], 0]
    kind = series.two_valued, series.is_exact, series.tolerance
    sizes, cost = np.abs(series.form.scales), -math.log(windows.SHARE * series.weight)
    step = _smallest_step(
        counts, np.minimum(mean, 1 - mean), variance, sizes / sizes.sum(), *kind, needed + cost
    )
    return step * float(sizes.sum())


@kernel
def _smallest_step(
    counts: Floats,
    means: Floats,
    variances: Floats,
    scales: Floats,
    two_valued: bool,
    exact: bool,
    tolerance: float,
    needed: float,
) -> float:
    """By bisection on the moments to be expected, in 32 cells."""
    running, low, high, step = np.zeros((len(means), 33, 3)), 0.0, 1 - means.max(), math.inf
    for _ in range(20):
        shift, error = (low + high) / 2, 0.0
        for row in range(len(means)):
            spread = 0.0
            for cell in range(32):
                n, mean = counts[row, cell // 16] / 16, means[row] + shift * (cell // 16)
                square = mean if two_valued else variances[row] + mean**2
                spread += (square - mean**2) / (256 * max(n, 1 / 16))
                for power, moment in enumerate((1.0, mean, square)):
                    running[row, cell + 1, power] = running[row, cell, power] + n * moment
            # One more shot allows for counts being whole numbers.
            error += scales[row] * (math.sqrt(max(spread, 0)) + 1 / max(counts[row, 1], 1))
        if evidence(running, scales, exact, tolerance, 1, 0, 16, 32) >= needed:
            high, step = shift, shift + NINE_IN_TEN * error
        else:
            low = shift
    return step if step < 1 - means.max() else math.inf


def smallest_steps(table: Table, smallest: dict[Series, float]) -> dict[str, float]:
    """Of those that could show one. If a sum moves by its terms' steps together, one term does."""
    best, of_terms = np.full(len(table.observables), np.inf), np.ones(len(table.rows))
    for series, step in smallest.items():
        if series.is_exact:
            of_terms[series.form.rows] = min(step / 2, 1)
        else:
            best[series.owners] = np.minimum(best[series.owners], step)
    found = {}
    for each, form, step in zip(table.observables, table.shown, best.tolist(), strict=True):
        sizes, own = np.abs(form.scales), of_terms[form.rows]
        whole = sizes @ ~table.measured[form.rows] <= _MOST_MISSING * sizes.sum()
        if (own < 1).any() and (whole or step < math.inf):
            step = min(step, float(sizes @ own))
        if step < np.ptp(each.spectrum):
            found[each.name] = step
    return found


def unwatched(observables: Sequence[Observable], watched: dict[str, float]) -> list[str]:
    """Of `each`, and by default, only whole qubits and edges count: a run may use one basis."""
    wanted = [each for each in observables if each.field not in (PAIRS, PARITIES, MEANS)]
    seen = {(each.field, each.operator.qubits) for each in wanted if each.name in watched}
    return [each.name for each in wanted if (each.field, each.operator.qubits) not in seen]
