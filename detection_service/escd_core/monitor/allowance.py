"""How far a learned range reaches past its baseline's interval."""

from collections.abc import Sequence

import numpy as np

from escd_core.observables.observable import Observable
from escd_shared.arrays import Floats

OUTWARD = np.array([-1.0, 1.0])

TOO_WIDE = 1.5
"""An interval that reaches further from its value than this many allowances gets a warning."""


class Allowance:
    """Its arrays have a row for each observable, with the lower end and then the upper."""

    def __init__(self, observables: Sequence[Observable]) -> None:
        given = np.array([(each.tolerance, each.factor) for each in observables], float)
        self._tolerance, self._factor = given[:, :1], given[:, 1:]
        self._opposite_ends = np.array([each.possible[::-1] for each in observables])
        self._unwatched = np.array([(o.only == "max", o.only == "min") for o in observables])
        self._beyond = 2 * np.diff([each.spectrum for each in observables])

    def past(self, ends: Floats) -> Floats:
        """The tolerance, or what the factor adds to the distance from the far end, if less.

        An end that is not watched reaches past all values.
        """
        distance = np.maximum(OUTWARD * (ends - self._opposite_ends), 0)
        allowed = np.fmin(self._tolerance, (self._factor - 1) * distance)
        return np.asarray(np.where(self._unwatched, self._beyond, allowed))

    def widened(self, ends: Floats) -> Floats:
        return np.asarray(ends + OUTWARD * self.past(ends))
