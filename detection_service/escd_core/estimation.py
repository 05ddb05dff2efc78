"""Means with their verdicts, as both the verifier and offline work give them."""

from collections.abc import Sequence

from escd_core.means.estimate import Estimate, Method
from escd_core.means.means import Means
from escd_core.measurement.snapshots import Snapshots
from escd_core.observables.observable import Observable
from escd_core.verdicts import Verdicts
from escd_shared.records import Records, Shape


class Estimation:
    """With no `method`, means are plain if the settings are `random`, and matched if not."""

    def __init__(
        self,
        observables: Sequence[Observable],
        shape: Shape,
        method: Method | None,
        risk: float,
        *,
        random: bool,
    ) -> None:
        matched = method == "matched" or (method is None and not random)
        self._means = Means(
            observables, shape, matched=matched, random=random, advise=method is None
        )
        self._verdicts = Verdicts(observables, shape, risk, random=random)
        self.needing_random_settings = self._means.needing_random_settings

    def add(self, records: Records) -> None:
        snapshots = Snapshots(records)
        self._means.add(snapshots)
        self._verdicts.add(snapshots)

    def estimates(self, *, random: bool) -> list[Estimate]:
        """`random` is as in `Verdicts.given_to`."""
        return self._verdicts.given_to(self._means.estimates(), random=random)
