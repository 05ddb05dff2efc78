"""Means with their verdicts, as both the verifier and offline work give them."""

from collections.abc import Sequence

from escd_core.means.estimate import Estimate, Method
from escd_core.means.matched_means import matchable_terms
from escd_core.means.means import Means
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.not_random import NotRandomError
from escd_core.observables.observable import Observable
from escd_core.verdicts import Verdicts
from escd_shared.records import Records, Shape


class Estimation:
    """Unless the `method` is plain, means are matched wherever they can be."""

    def __init__(
        self,
        observables: Sequence[Observable],
        shape: Shape,
        method: Method | None,
        risk: float,
        *,
        random: bool,
    ) -> None:
        self._shape, self._means = shape, Means(observables, shape, matched=method != "plain")
        self.needing_random_settings = self._means.needing_random_settings
        self._require(random)
        self._verdicts = Verdicts(observables, shape, risk, random=random)

    def add(self, records: Records) -> None:
        snapshots = Snapshots(records)
        self._means.add(snapshots)
        self._verdicts.add(snapshots)

    def estimates(self, *, random: bool) -> list[Estimate]:
        """`random` is the last word on the settings, which may have failed their audit since."""
        self._require(random)
        return self._verdicts.given_to(self._means.estimates(), random=random)

    def _require(self, random: bool) -> None:
        if not random and (needy := self.needing_random_settings):
            by_choice = "the method `plain`" if matchable_terms(needy[0], self._shape) else ""
            raise NotRandomError.of(needy[0], by_choice=by_choice)
