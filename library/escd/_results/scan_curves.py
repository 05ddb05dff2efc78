"""What a scan keeps of the records, to draw any of its observables over time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from escd._results.time_axis import Axis
from escd_core.observables.observable import Observable
from escd_core.scan.cells import Cells, Form
from escd_core.scan.levels import values_of
from escd_core.scan.series import Table
from escd_shared.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Curves:
    observables: dict[str, Observable]
    """Those that were measured."""

    forms: dict[str, Form]
    cells: Cells
    records: Integers
    """At the cells' edges."""

    axis: Axis

    @classmethod
    def of(cls, table: Table) -> Self:
        saved, listed = table.saved, zip(table.observables, table.shown, strict=True)
        forms = {each.name: form for each, form in listed if table.measured[form.rows].any()}
        return cls(
            {each.name: each for each in table.observables if each.name in forms},
            forms,
            table.cells,
            saved.first_index + table.cells.edges * saved.shape.shots_per_setting,
            Axis() if saved.times is None else Axis.of(saved.times, saved.first_index),
        )

    def bins(self, count: int, cuts: list[int]) -> Integers:
        """Numbers of edges: so many even stretches, with the edges next to `cuts` added."""
        even = np.linspace(0, len(self.cells), count + 1).round().astype(np.int64)
        cut = np.searchsorted(self.records, cuts)
        # A sliver beside a cut would be mostly noise.
        apart = np.abs(even[:, None] - cut).min(axis=1, initial=len(self.cells)) * count
        return np.unique([0, *even[2 * apart >= len(self.cells)], *cut, len(self.cells)])

    def values(self, name: str, bins: Integers) -> Floats:
        """NaN where none of it was measured."""
        form = self.forms[name]
        moments = np.diff(self.cells.running(form.rows)[:, bins], axis=1)
        return np.where(moments[..., 0].any(axis=0), values_of(form, moments), np.nan)
