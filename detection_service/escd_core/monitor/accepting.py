"""What begins anew when users accept some qubits, or one incident, as healthy."""

from collections.abc import Collection
from typing import NamedTuple

from escd_core.monitor.edits import Afresh
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.signs import without_signs
from escd_core.monitor.spec import BaselineSpec
from escd_core.quantities.table import QUANTITIES
from escd_core.reports.incident import Incident
from escd_shared.errors import InputError


class Accepted(NamedTuple):
    columns: Collection[int]
    """Those of its qubits."""

    incident: Incident | None
    names: Collection[str]
    """Of what is firing in the incidents that are accepted."""

    spared: Collection[str]
    """The same for those that stay open."""

    @property
    def field(self) -> str:
        return "incident" if self.incident else "qubits"

    def takes(self, name: str, columns: Collection[int], cause: str | None) -> bool:
        """`cause` is that of a limit. A coupler's does not move with one of its qubits."""
        if name in self.names or name in self.spared:
            return name in self.names
        inside = [column in self.columns for column in columns]
        if self.incident is None:
            return all(inside) if cause else any(inside)
        if cause or self.incident.cause != "unknown":
            return cause == self.incident.cause and all(inside)
        return any(inside) and (self.incident.scope != "coupler" or sum(inside) > 1)


def afresh_on(monitor: Monitor, accepted: Accepted, start: int) -> Afresh:
    """They learn from record `start`."""
    count, field, chip = monitor.shape.qubits, accepted.field, monitor.chip
    if max(accepted.columns, default=0) >= count:
        raise InputError(
            f"qubit {max(accepted.columns)} is out of range; use the stream's numbers, 0 to "
            f"{count - 1}, whatever the device calls them",
            field,
        )
    if monitor.is_learning:
        raise InputError("it is still reading its baseline; reset all of it, or wait", field)
    listed = enumerate(monitor.observables)
    chosen = [i for i, each in listed if accepted.takes(each.name, each.operator.qubits, None)]
    gauges = []
    if chip:
        own = zip(
            chip.gauges.names, chip.gauges.places.tolist(), chip.gauges.quantities, strict=True
        )
        taken = (accepted.takes(name, places, QUANTITIES[of].cause) for name, places, of in own)
        gauges = [gauge for gauge, is_taken in enumerate(taken) if is_taken]
    if not (chosen or gauges):
        raise InputError("none of its observables acts on these", field)
    learned = [each for i in chosen if (each := monitor.observables[i]).is_learned]
    if not (learned or gauges):
        return Afresh(set(chosen), None)
    assert monitor.spec.baseline is not None
    if learned and monitor.spec.betting == "cbce":
        raise InputError("cbce cannot begin one side alone; reset all of it", field)
    baseline = BaselineSpec(auto=True, risk=monitor.spec.baseline.risk)
    spec = monitor.spec.model_copy(update={"baseline": baseline, "on_alarm": "track"})
    observables = list(map(without_signs, learned))
    learner = Monitor(spec, monitor.shape, monitor.facts, observables=observables)
    learner.begin(start)
    return Afresh(set(chosen), learner, gauges)
