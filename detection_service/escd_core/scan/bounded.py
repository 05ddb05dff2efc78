"""An observable's own estimates, which show a faint change of many terms at once."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from escd_core.means.matched_means import matchable_terms
from escd_core.measurement import purity
from escd_core.measurement.estimator import Estimator
from escd_core.measurement.events import values_of
from escd_core.measurement.shots import OneBasisSums, SampledMeans, SumReader
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.expansion import shared_basis
from escd_core.observables.not_random import NotRandomError
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_core.rules.shadow import shadow_bounds
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.code import Code
from escd_shared.errors import InputError
from escd_shared.records import Shape

Reading = tuple[Integers, Floats]
"""The rounds that gave estimates, and a row of traceless ones for each."""


class Bounded(NamedTuple):
    """While the state is the same, its estimates have one mean, whatever came before them."""

    read: Callable[[Snapshots, int, int], Reading]
    rounds_at_once: int
    lowest: float
    highest: float
    step: int = 1
    """An estimate takes this many rounds."""

    first: int = 0
    """It gives none before this round of the run."""

    def shares(self, snapshots: Snapshots, rounds: int) -> Iterator[Reading]:
        """Of the first so many, as shares of its range."""
        for start in range(0, rounds, self.rounds_at_once):
            found, values = self.read(snapshots, start, min(start + self.rounds_at_once, rounds))
            kept = found + snapshots.rounds_before >= self.first
            shares = (values[kept] - self.lowest) / (self.highest - self.lowest)
            yield found[kept], shares.clip(0, 1)


def bounded(observable: Observable, shape: Shape, random: bool) -> Bounded | None:
    """None if its terms are all that can be scanned."""
    if isinstance(observable.operator, Purity):
        purity.require_local(observable, shape)
        if random:
            return _purity(observable.operator, shape.shots_per_setting)
    terms, local = matchable_terms(observable, shape), shape.ensemble == "local"
    if terms is not None and len(terms.terms) < 2:
        return None
    if terms is not None and not random:
        if not (local and shared_basis(terms)):
            return None
        return _of_shots(OneBasisSums([terms], shape.shots_per_setting), *observable.spectrum)
    if not random:
        raise NotRandomError.of(observable)
    if terms is not None and local and observable.form == "mean":
        return _of_shots(SampledMeans([terms], shape.shots_per_setting), -1, 1)
    try:
        return _shadows(observable, shape)
    except InputError:
        if terms is None:
            raise
        return None


def of_code(code: Code, row: int, dropped: Flags | None) -> Bounded:
    """Every round is one shot."""

    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        rounds = np.arange(start, stop)
        rounds = rounds if dropped is None else rounds[~dropped[snapshots.rounds_before + rounds]]
        return rounds, values_of(code, snapshots)[row, rounds, None]

    return Bounded(read, 1 << 16, -1, 1)


def _of_shots(reader: SumReader, lowest: float, highest: float) -> Bounded:
    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        found = reader.measured(snapshots, start, stop)
        return found.rounds.astype(np.int64) + start, found.shots

    return Bounded(read, reader.rounds_at_once, lowest, highest)


def _shadows(observable: Observable, shape: Shape) -> Bounded:
    bounds, estimator = shadow_bounds(observable, shape), Estimator([observable], shape)

    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        return np.arange(start, stop), estimator.traceless(snapshots, start, stop).T

    return Bounded(read, estimator.rounds_at_once, bounds.lowest, bounds.highest)


def _purity(operator: Purity, shots: int) -> Bounded:
    step, estimate = (2, purity.across_pairs) if shots == 1 else (1, purity.within_rounds)

    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        values = estimate(operator, snapshots.records[start * shots : stop * shots])
        return start + step * np.arange(len(values)), values[:, None] - operator.constant

    bounds = purity.bounds(operator, shots)
    return Bounded(read, 1 << 16, bounds.lowest, bounds.highest, step)
