"""What a scan keeps of the records, to draw any of its observables over time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from escd._results.time_axis import Axis
from escd_core.scan.cells import Cells, Form
from escd_core.scan.levels import values_of
from escd_core.scan.readings import Readings, edges_for
from escd_core.scan.series import Table
from escd_shared.arrays import Floats, Integers
from escd_shared.times import Times


class Curve(NamedTuple):
    """As in an `Observable`."""

    name: str
    place: str | None = None
    is_detector: bool = False
    field: str = ""


@dataclass(frozen=True, eq=False)
class Curves:
    observables: dict[str, Curve]
    """Those that were measured."""

    values: Callable[[str, Integers], Floats]
    """Of one of them between the numbered edges. NaN where none of it was measured."""

    records: Integers
    """At the cells' edges."""

    axis: Axis
    are_readings: bool = False

    @classmethod
    def of(cls, table: Table) -> Self:
        saved, listed = table.saved, zip(table.observables, table.shown, strict=True)
        forms = {each.name: form for each, form in listed if table.measured[form.rows].any()}
        curves = (Curve(o.name, o.place, o.is_detector, o.field) for o in table.observables)
        return cls(
            {each.name: each for each in curves if each.name in forms},
            partial(_means, forms, table.cells),
            saved.first_index + table.cells.edges * saved.shape.shots_per_setting,
            Axis() if saved.times is None else Axis.of(saved.times, saved.first_index),
        )

    @classmethod
    def of_readings(cls, table: Sequence[Readings], times: Times, first: int) -> Self:
        named, edges = {t.name: t for t in table if len(t.values)}, edges_for(int(times.ends[-1]))
        curves, values = {name: Curve(name) for name in named}, partial(_medians, named, edges)
        return cls(curves, values, first + edges, Axis.of(times, first), are_readings=True)

    @property
    def cells(self) -> int:
        return len(self.records) - 1

    def bins(self, count: int, cuts: list[int]) -> Integers:
        """Numbers of edges: so many even stretches, with the edges next to `cuts` added."""
        even = np.linspace(0, self.cells, count + 1).round().astype(np.int64)
        cut = np.searchsorted(self.records, cuts)
        # A sliver beside a cut would be mostly noise.
        apart = np.abs(even[:, None] - cut).min(axis=1, initial=self.cells) * count
        return np.unique([0, *even[2 * apart >= self.cells], *cut, self.cells])


def _means(forms: Mapping[str, Form], cells: Cells, name: str, bins: Integers) -> Floats:
    moments = np.diff(cells.running(forms[name].rows)[:, bins], axis=1)
    return np.where(moments[..., 0].any(axis=0), values_of(forms[name], moments), np.nan)


def _medians(table: Mapping[str, Readings], edges: Integers, name: str, bins: Integers) -> Floats:
    values, cuts = table[name].values, np.searchsorted(table[name].records, edges[bins])
    return np.array([np.median(values[a:b]) if a < b else np.nan for a, b in pairwise(cuts)])
