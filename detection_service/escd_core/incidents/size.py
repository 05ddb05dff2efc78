"""How large a named fault is. The estimate sharpens while the fault lasts."""

from typing import NamedTuple, Self

import numpy as np

from escd_core.incidents.diagnosis import Finding
from escd_core.incidents.history import History
from escd_core.incidents.levels import Level, finite, levels_of, movement, paulis_of, physical
from escd_core.reports.quantities import OF_COUPLERS, Quantity
from escd_shared.arrays import Integers
from escd_shared.probes import Probes

Counts = list[list[int]]

_RECOVERING = 2.5
"""Standard errors. Records that are so much nearer to health may follow the repair."""


class Size(NamedTuple):
    """The counts are of its parts together."""

    cause: Quantity
    parts: list[int]
    before: Counts
    since: Counts
    totals: Counts
    """The history's, when records were last added."""

    @classmethod
    def of(cls, finding: Finding, parts: list[int], history: History) -> Self:
        before, since = finding.comparison.counts(finding.cause, parts)
        size = cls(finding.cause, parts, before.tolist(), since.tolist(), [])
        return size.counting_from_now(finding.comparison.probes, history)

    def counting_from_now(self, probes: Probes, history: History) -> Self:
        return self._replace(totals=self._totals(probes, history).tolist())

    def sharpened(self, probes: Probes, history: History) -> Self:
        """With the records since the last call, unless the fault seems to be over in them."""
        totals = self._totals(probes, history)
        added = (totals - self.totals) % 2**32
        before, since, latest = (self._level(probes, c) for c in (self.before, self.since, added))
        if np.isnan(latest.value[0]):
            return self
        shift, score = (
            movement(self.cause, since, before)[0],
            movement(self.cause, latest, since)[1],
        )
        if np.sign(shift[0]) * score[0] < -_RECOVERING:
            added[:] = 0
        return self._replace(since=(added + self.since).tolist(), totals=totals.tolist())

    def values(self, probes: Probes) -> dict[str, float | None]:
        before, _ = physical(probes, self.cause, self._level(probes, self.before))
        after, stderr = physical(probes, self.cause, self._level(probes, self.since))
        return {"before": finite(before[0]), "after": finite(after[0]), "stderr": finite(stderr[0])}

    def _level(self, probes: Probes, counts: Counts | Integers) -> Level:
        return levels_of(probes, np.array(counts)[..., None])[self.cause]

    def _totals(self, probes: Probes, history: History) -> Integers:
        rows = paulis_of(probes, self.cause in OF_COUPLERS)[:, self.parts]
        return np.asarray(history.totals[history.position][:, rows].sum(axis=2), np.int64)
