"""The estimates of a set of observables, each by the method that suits it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from escd_core.means.estimate import Estimate
from escd_core.means.matched_means import MatchedMeans, matchable_terms
from escd_core.means.plain_means import PlainMeans, PlainPaulis
from escd_core.means.purity_means import PurityMean
from escd_core.measurement.purity import require_local
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.observables.operators import PauliSum, Purity
from escd_shared.errors import InputError
from escd_shared.records import Shape


class Means:
    """With `matched`, those that have a matched mean get it. The others need random settings."""

    def __init__(self, observables: Sequence[Observable], shape: Shape, *, matched: bool) -> None:
        self._observables, self._shape, self._rounds = observables, shape, 0
        self._purities: dict[Observable, PurityMean] = {}
        groups: dict[tuple[bool, bool], list[Observable]] = defaultdict(list)
        self.needing_random_settings: list[Observable] = []
        for each in observables:
            by_terms = matched and matchable_terms(each, shape) is not None
            if isinstance(each.operator, Purity):
                require_local(each, shape)
                self._purities[each] = PurityMean(each.operator, shape.shots_per_setting)
            else:
                lone = isinstance(each.operator, PauliSum) and len(each.operator.terms) == 1
                groups[by_terms, lone].append(each)
            if not by_terms:
                self.needing_random_settings.append(each)
        self._groups = [
            (
                group,
                (MatchedMeans if by_terms else PlainPaulis if lone else PlainMeans)(group, shape),
            )
            for (by_terms, lone), group in groups.items()
        ]

    def add(self, snapshots: Snapshots) -> None:
        records = snapshots.records
        records.require_shape(self._shape)
        self._rounds += records.rounds
        for _, means in self._groups:
            means.add(snapshots)
        for purity in self._purities.values():
            purity.add(records)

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
    more: dict[str, Any] = {"place": observable.place} if observable.place else {}
    if observable.is_detector:
        more["rate"] = (1 - mean) / 2
    if observable.correction is not None:
        size = abs(mean - observable.operator.constant)
        more["stderr"] = stderr = math.hypot(stderr, observable.correction.stderr_at(size))
    if isinstance(observable.operator, Purity) and mean > 0:
        more |= {"renyi2": -math.log2(mean), "renyi2_stderr": stderr / (mean * math.log(2))}
    return replace(estimate, **more) if more else estimate
