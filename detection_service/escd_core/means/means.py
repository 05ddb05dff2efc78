"""The estimates of a set of observables, each by the method that suits it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from escd_core.means.estimate import Estimate
from escd_core.means.matched_means import MatchedMeans, matchable_terms
from escd_core.means.plain_means import PlainMeans
from escd_core.means.purity_means import PurityMean
from escd_core.measurement.purity import require_possible
from escd_core.observables.observable import Observable
from escd_core.observables.operators import Purity
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape


class Means:
    """With `matched`, those that have a matched mean get it. The others need random settings."""

    def __init__(
        self, observables: Sequence[Observable], shape: Shape, *, matched: bool, random: bool = True
    ) -> None:
        self._observables, self._shape, self._rounds = observables, shape, 0
        self._purities: dict[Observable, PurityMean] = {}
        by_terms: list[Observable] = []
        plain: list[Observable] = []
        for each in observables:
            if isinstance(each.operator, Purity):
                require_possible(each, shape, random)
                self._purities[each] = PurityMean(each.operator, shape.shots_per_setting)
            else:
                (by_terms if matched and matchable_terms(each, shape) else plain).append(each)
        self.needing_random_settings = [each.name for each in (*plain, *self._purities)]
        self._groups: list[tuple[list[Observable], MatchedMeans | PlainMeans]] = [
            (group, kind(group, shape))
            for group, kind in ((by_terms, MatchedMeans), (plain, PlainMeans))
            if group
        ]

    def add(self, records: Records) -> None:
        if records.shape != self._shape:
            raise InputError(
                f"the records have {records.shape}, after earlier ones of {self._shape}"
            )
        self._rounds += records.rounds
        for means in (*(means for _, means in self._groups), *self._purities.values()):
            means.add(records)

    def estimates(self) -> list[Estimate]:
        if self.needing_random_settings and self._rounds < 2:
            raise InputError(
                f"a standard error takes at least 2 rounds, and there are {self._rounds}"
            )
        found = {each: mean.estimate(each.name) for each, mean in self._purities.items()}
        for group, means in self._groups:
            found.update(zip(group, means.estimates(), strict=True))
        return [_completed(each, found[each]) for each in self._observables]


def _completed(observable: Observable, estimate: Estimate) -> Estimate:
    """With its place, a calibration's error, a detector's rate and a purity's entropy."""
    mean, stderr = estimate.mean, estimate.stderr
    rate = (1 - mean) / 2 if observable.is_detector else None
    estimate = replace(estimate, place=observable.place, rate=rate)
    if observable.correction is not None:
        size = abs(mean - observable.operator.constant)
        stderr = math.hypot(stderr, observable.correction.stderr_at(size))
    if not isinstance(observable.operator, Purity) or mean <= 0:
        return replace(estimate, stderr=stderr)
    entropy_stderr = stderr / (mean * math.log(2))
    return replace(estimate, stderr=stderr, renyi2=-math.log2(mean), renyi2_stderr=entropy_stderr)
