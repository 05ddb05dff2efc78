"""A purity's mean over many rounds, with its standard error."""

import math

import numpy as np

from escd_core.means.estimate import Estimate
from escd_core.measurement import purity
from escd_core.observables.operators import Purity
from escd_shared.arrays import Integers
from escd_shared.records import Records
from escd_shared.text import counted

_CODES_AT_ONCE = 1 << 20


class PurityMean:
    """With several shots it is the mean of the rounds' own; with one, a U-statistic over rounds."""

    def __init__(self, operator: Purity, shots: int) -> None:
        self.rounds = 0
        self._operator, self._shots = operator, shots
        self._total = self._squares = 0.0
        self._codes, self._counts = np.zeros((2, 0), np.int64)
        self._uncounted: list[Integers] = []

    def add(self, records: Records) -> None:
        self.rounds += records.rounds
        if self._shots == 1:
            self._uncounted.append(purity.snapshot_codes(self._operator, records))
            if self.rounds - self._counts.sum() > max(_CODES_AT_ONCE, len(self._codes)):
                self._count()
        elif records.rounds:
            values = purity.within_rounds(self._operator, records)
            self._total += float(values.sum())
            self._squares += float(values @ values)

    @property
    def is_known(self) -> bool:
        return self.rounds >= (2 if self._shots == 1 else 1)

    def mean_and_variance(self) -> tuple[float, float]:
        n = self.rounds
        if self._shots > 1:
            mean = self._total / n
            return mean, max(self._squares / n - mean**2, 0) / max(n - 1, 1)
        self._count()
        each = purity.against_all_others(self._operator, self._codes, self._counts) / (n - 1)
        mean = float(self._counts @ each) / n
        jackknife = 4 * (n - 1) / n / max(n - 2, 1) ** 2 * float(self._counts @ (each - mean) ** 2)
        # Single pairs add at least this noise in any state, and the jackknife counts it twice.
        pairs = 2 * math.prod(0.25 + 6.75 * g**2 for g in self._operator.gains) / (n * (n - 1))
        return mean, max(jackknife - pairs, pairs)

    def estimate(self, name: str) -> Estimate:
        mean, variance = self.mean_and_variance()
        k, warning = len(self._operator.qubits), None
        # In a product state, much of the value comes from settings that are this rare.
        needed = max(30, math.ceil(10 * (2.65 if self._shots == 1 else 2.25) ** k))
        if self.rounds < needed:
            warning = (
                f"a purity of {counted(k, 'qubit')} can rest on settings that are rare in fewer "
                f"than {needed} rounds, so the true error may be above the standard error"
            )
        return Estimate(name, float(mean), math.sqrt(variance), self.rounds, warning)

    def _count(self) -> None:
        new = np.concatenate([np.zeros(0, np.int64), *self._uncounted])
        self._codes, which = np.unique(np.append(self._codes, new), return_inverse=True)
        self._counts = np.bincount(which, np.append(self._counts, np.ones_like(new))).astype(
            np.int64
        )
        self._uncounted = []
