"""From observables to the series that are tested, each with its share of the risk."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from escd_core.means.matched_means import matchable_terms
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Term
from escd_core.rules.mean import can_show_bursts
from escd_core.scan.bounded import Bounded, bounded, of_code
from escd_core.scan.cells import Cells, Form, Row, cells_for, count
from escd_core.scan.everything import MEANS, rounds_for_signs
from escd_core.scan.saved import Saved
from escd_shared.arrays import Integers

MOST_CELLS = 4096
_BURSTS = 0.25


@dataclass(eq=False)
class Series:
    form: Form
    two_valued: bool
    """Its rows are Pauli terms."""

    tolerance: float
    """As a share of the most that its value could move."""

    owners: list[int] = field(default_factory=list)
    """The observables that change with it."""

    weight: float = 0.0
    burst_weight: float = 0.0
    """A mean's other share, for the test of `bursts.py`."""

    @property
    def is_exact(self) -> bool:
        """Whether Fisher's test applies."""
        return self.two_valued and not self.tolerance


class Table:
    """The rows of some observables, counted in cells, and the series among them."""

    def __init__(self, saved: Saved, observables: Sequence[Observable], tolerance: float) -> None:
        self.saved, self.observables = saved, observables
        self.rows: list[Row] = []
        self._row_of: dict[Term, int] = {}
        self._by_terms = [self._terms_form(each) for each in observables]
        self._by_estimates = [self._bounded_form(each) for each in observables]
        self.shown = [
            form
            for pair in zip(self._by_terms, self._by_estimates, strict=True)
            if (form := pair[0] or pair[1])
        ]
        """Each observable's matched mean, if it has one."""

        self._step = max([1, *(row.step for row in self.rows if isinstance(row, Bounded))])
        self.cells = self.counted(np.arange(len(self.rows)), 0, saved.rounds, MOST_CELLS)
        self.measured = np.array(
            [self.cells.of_rows[row][:, 0].any() for row in range(len(self.rows))], bool
        )
        self.series = self._series(tolerance)

    def counted(self, rows: Integers, start: int, stop: int, most: int) -> Cells:
        edges = self.saved.edges(start, stop, min(most, cells_for(len(rows))), self._step)
        return count(self.saved, self.rows, rows.tolist(), edges)

    def rows_behind(self, series: Sequence[Series]) -> Integers:
        """Their own, and those that their observables' values need."""
        owners = {owner for each in series for owner in each.owners}
        forms = [*(each.form for each in series), *(self.shown[owner] for owner in owners)]
        return np.unique(np.concatenate([form.rows for form in forms]))

    def _terms_form(self, observable: Observable) -> Form | None:
        # The qubits of a default mean are scanned anyway, and one of them is no change of them all.
        is_whole = observable.field == MEANS or observable.in_code
        terms = None if is_whole else matchable_terms(observable, self.saved.shape)
        if terms is None:
            return None
        for term in terms.terms:
            if term not in self._row_of:
                self._row_of[term] = len(self.rows)
                self.rows.append(term)
        rows = np.array([self._row_of[term] for term in terms.terms], np.int64)
        sizes = np.array(list(terms.terms.values()), float)
        return Form(rows, 2 * sizes, terms.constant - float(sizes.sum()))

    def _bounded_form(self, observable: Observable) -> Form | None:
        saved, in_code = self.saved, observable.in_code
        row = (
            of_code(*in_code, saved.dropped)
            if in_code
            else bounded(observable, saved.shape, saved.random)
        )
        if row is None:
            return None
        if observable.field == MEANS:
            row = row._replace(first=rounds_for_signs(self.saved))
        self.rows.append(row)
        rows, scales = np.array([len(self.rows) - 1]), np.array([row.highest - row.lowest], float)
        return Form(rows, scales, observable.operator.constant + row.lowest)

    def _series(self, tolerance: float) -> list[Series]:
        """An observable's terms and its own estimates each get half of its weight."""
        found: dict[object, Series] = {}
        for owner, observable in enumerate(self.observables):
            forms = [
                (form, form is self._by_terms[owner])
                for form in (self._by_terms[owner], self._by_estimates[owner])
                if form and self.measured[form.rows].any()
            ]
            for form, of_terms in forms:
                parts: dict[object, Form] = {(owner, of_terms): form}
                if of_terms and not tolerance:
                    rows = form.rows[self.measured[form.rows]].tolist()
                    parts = {row: Form(np.array([row]), np.array([2.0]), -1) for row in rows}
                for key, part in parts.items():
                    share = tolerance / float(np.abs(part.scales).sum())
                    series = found.setdefault(key, Series(part, of_terms, share))
                    series.owners.append(owner)
                    series.weight += observable.weight / len(forms) / len(parts)
        total = sum(each.weight for each in found.values())
        for each in found.values():
            each.weight /= total
            first = self.observables[each.owners[0]]
            if can_show_bursts(first) and not (each.two_valued or first.in_code):
                each.burst_weight, each.weight = _BURSTS * each.weight, (1 - _BURSTS) * each.weight
        return list(found.values())
