"""The fewest qubits that explain the steps of an event. It is an estimate."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from escd_core.scan.bounded import Bounded
from escd_core.scan.cells import mean_and_variance
from escd_core.scan.locating import Step
from escd_core.scan.series import Series, Table

_FEW = 2


def qubits_of(table: Table, series: Series) -> set[int]:
    row = table.rows[series.form.rows[0]]
    if isinstance(row, Bounded) or len(series.form.rows) > 1:
        return set(table.observables[series.owners[0]].operator.qubits)
    return {factor // 3 for factor in row}


def fewest_qubits(table: Table, supports: Mapping[Step, set[int]]) -> set[int]:
    """A qubit accounts for every step that it has a part in. Where two would do, both are named."""
    alone = {min(own) for own in supports.values() if len(own) == 1}
    left = {step: own for step, own in supports.items() if not own & alone}
    involved, places = set[int](), list[set[int]]()
    while left:
        fewest = min(map(len, left.values()))
        involved.update(*(own for own in left.values() if len(own) == fewest))
        counts = Counter(qubit for own in left.values() for qubit in own if qubit in involved)
        commonest = max(sorted(counts), key=counts.__getitem__)
        steps = [step for step, own in left.items() if commonest in own]
        suspects = set.intersection(*(left.pop(step) for step in steps))
        clearest = max(steps, key=lambda step: step.gains.max())
        places.append(suspects - _cleared(table, clearest, suspects) or suspects)
    # Every other qubit of a row would explain a fault of them all, but that is no explanation.
    is_wide = len(places) > max(_FEW, len(involved) / 3)
    return alone.union(involved if is_wide else set(), *places)


def _cleared(table: Table, step: Step, suspects: set[int]) -> set[int]:
    """Those whose other terms would have shrunk with the step's, and clearly did not."""
    rows = step.bracket.series.form.rows
    if len(suspects) < 2 or len(rows) > 1 or isinstance(term := table.rows[rows[0]], Bounded):
        return set()
    before, after, _ = _across(table, int(rows[0]), step)
    share, cleared = abs(after - before) / max(abs(before), abs(after)), set()
    factors = {factor for factor in term if factor // 3 in suspects}
    for row, other in enumerate(table.rows):
        if not isinstance(other, Bounded) and len(shared := factors.intersection(other)) == 1:
            before, after, error = _across(table, row, step)
            if abs(after - before) + 3 * error < share * max(abs(before), abs(after)) / 2:
                cleared.add(min(shared) // 3)
    return cleared


def _across(table: Table, row: int, step: Step) -> tuple[float, float, float]:
    """A term's values on either side of the step, and the error of their difference."""
    running = table.cells.running(np.array([row]))[0]
    moments = np.diff(running[[step.since, step.edge, step.until]], axis=0) + np.array([2, 1, 1])
    means, variances = mean_and_variance(moments)
    return 2 * means[0] - 1, 2 * means[1] - 1, 2 * float((variances / moments[:, 0]).sum() ** 0.5)
