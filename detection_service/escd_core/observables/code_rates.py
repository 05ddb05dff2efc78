"""A code's observables: each stabilizer's rate of events over all its rounds, and their mean."""

import numpy as np

from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum, Term
from escd_core.reports import wording
from escd_shared.code import Code
from escd_shared.ensembles import local

STABILIZERS, LOGICALS, MEAN_RATE = "stabilizers", "logicals", "mean rate"
"""Each one's `field` says which it is among."""


def rates_of(code: Code) -> list[Observable]:
    """One for each row, and then the mean. Only a rise is watched.

    A fault of the whole chip can be brief, so the mean weighs as much as all the stabilizers.
    """
    count, names = len(code.stabilizers), [*wording.rows(code), MEAN_RATE]
    fields = [*[STABILIZERS] * count, *[LOGICALS] * code.logicals, MEAN_RATE]
    found = []
    for row, columns in enumerate([*code.columns, np.sort(np.concatenate(code.columns[:count]))]):
        terms: dict[Term, float] = {
            (3 * column + local.Z,): 1 / len(columns) for column in columns.tolist()
        }
        is_mean = row == code.rows
        found.append(
            Observable(
                names[row],
                PauliSum(0.0, terms),
                "mean" if is_mean else "stabilizer",
                *(None, None, None, None),
                count if is_mean else 1,
                fields[row],
                None if is_mean else names[row],
                is_detector=True,
                only="min",
                in_code=(code, row),
            )
        )
    return found
