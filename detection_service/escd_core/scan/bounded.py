"""An observable's own estimates, which show a faint change of many terms at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from escd_core.means.matched_means import matchable_terms
from escd_core.measurement import purity
from escd_core.measurement.estimator import Estimator
from escd_core.measurement.matches import Terms
from escd_core.measurement.shots import OneBasisSums
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.expansion import shared_basis
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum, Purity
from escd_core.rules.mean import sampled_means
from escd_core.rules.shadow import shadow_bounds
from escd_shared.arrays import Floats, Integers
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


def bounded(observable: Observable, shape: Shape, random: bool) -> Bounded | None:
    """None if its terms are all that can be scanned."""
    if isinstance(observable.operator, Purity):
        purity.require_possible(observable, shape, random)
        return _purity(observable.operator, shape.shots_per_setting)
    terms, local = matchable_terms(observable, shape), shape.ensemble == "local"
    if terms is not None and len(terms.terms) < 2:
        return None
    if terms is not None and not random:
        return _one_basis(terms, observable, shape) if local and shared_basis(terms) else None
    if not random:
        reason = "it has too many terms to scan them, and its shadows need random settings"
        raise purity.NotRandomError(reason, f"{observable.field}.{observable.form}")
    if terms is not None and local and observable.form == "mean":
        return _sampled(terms)
    try:
        return _shadows(observable, shape)
    except InputError:
        if terms is None:
            raise
        return None


def _one_basis(terms: PauliSum, observable: Observable, shape: Shape) -> Bounded:
    sums = OneBasisSums([terms], shape.shots_per_setting)

    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        found = sums.measured(snapshots, start, stop)
        return found.rounds.astype(np.int64) + start, found.shots

    return Bounded(read, sums.rounds_at_once, *observable.spectrum)


def _sampled(mean: PauliSum) -> Bounded:
    terms = Terms.of([mean])

    def read(snapshots: Snapshots, start: int, stop: int) -> Reading:
        found = sampled_means(terms, snapshots, start, stop)
        return found.rounds.astype(np.int64) + start, found.values[:, None]

    return Bounded(read, terms.rounds_at_once, -1, 1)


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
