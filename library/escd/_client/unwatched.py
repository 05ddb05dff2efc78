"""What was not watched, among the monitors and the time that a list of incidents covers."""

from collections import Counter
from typing import TYPE_CHECKING, NamedTuple, Self

from escd._client.history import IncidentFilters
from escd_api import views
from escd_shared.text import duration, listed_names

if TYPE_CHECKING:
    from escd._client.client import Client


def chosen_monitors(
    client: "Client", name: str | None, stream: str | None
) -> list[views.MonitorSummary]:
    return [m for m in client.monitors() if name in (None, m.name) and stream in (None, m.stream)]


class Unwatched(NamedTuple):
    monitors: list[views.MonitorSummary]
    gaps: list[views.Gap]

    @classmethod
    def fetched(cls, client: "Client", monitor: str | None, filters: IncidentFilters) -> Self:
        """Open incidents are of the present, so past gaps do not bear on them."""
        stream = filters.get("stream")
        monitors = chosen_monitors(client, monitor, stream)
        if filters.get("firing"):
            return cls(monitors, [])
        since, until = filters.get("active_since") or filters.get("since"), filters.get("until")
        return cls(monitors, client.gaps(monitor, stream=stream, since=since, until=until))

    def warnings(self) -> list[str]:
        found = [] if self.monitors else ["no monitor is watching; see `escd monitors add --help`"]
        if idle := [
            f"{m.name} ({'stopped' if m.status == 'alarmed' else m.health.replace('_', ' ')})"
            for m in self.monitors
            if m.health not in ("healthy", "firing") or m.status != "watching" or m.reason
        ]:
            found.append(f"not fully watching now: {listed_names(idle)}; see `escd monitors`")
        pruned, silent = Counter[str](), Counter[str]()
        for gap in self.gaps:
            if gap.cause == "pruned":
                pruned[gap.monitor] += gap.stop - gap.start
            elif gap.cause == "unmeasured":
                silent[gap.monitor] += gap.seconds or 0
        found += [
            f"{name} missed {count:,} records, which were pruned before it could read them"
            for name, count in pruned.items()
        ]
        return found + [
            f"{name} had nothing to watch for {duration(seconds)}, in which nothing was measured"
            for name, seconds in silent.items()
        ]
