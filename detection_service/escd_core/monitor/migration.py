"""Bringing what earlier releases stored of a monitor to today's form. Nothing else knows of them.

A monitor keeps its place, its ranges and its open alarms. It keeps its evidence too, unless its
rules have changed.
"""

from typing import Any

import numpy as np

from escd_core.monitor.checkpoint import VERSION, Checkpoint, arrays_of, opened
from escd_core.monitor.edits import Afresh, Kept, same_observables, take_over
from escd_core.monitor.monitor import Monitor
from escd_core.observables.each import labels_of
from escd_core.observables.observable import build_observables
from escd_core.observables.readout import corrected
from escd_core.observables.spec import ObservableSpec
from escd_core.rules.choice import RULES
from escd_core.rules.clipped import can_clip
from escd_shared.arrays import Floats


def restore(monitor: Monitor, stored: bytes) -> None:
    """As `Monitor.restore`, from a state of any version."""
    version, header, values = opened(stored)
    if version == VERSION:
        return monitor.restore(stored)
    fields = _fields(version, header)
    arrays = _renamed(arrays_of(fields.pop("arrays"), values), version)
    # The clipped rule came with version 4, and a monitor that was older went on without it.
    clipped = fields.pop("clipping", False)
    if not clipped and any(can_clip(each, monitor.options) for each in monitor.observables):
        arrays = {f"auto_moments{n}": np.zeros(()) for n in range(len(RULES))} | arrays
        if monitor.spec.on_alarm == "track":
            arrays.pop("since", None)
    monitor.begin(fields["origin"])
    first = max(monitor.origin, monitor.fixed_records.stop, fields["watched_to"])
    # Before version 3 this was also where watching begins, and not only a holdoff's end.
    if version < 3 and fields["resume_at"] <= first:
        fields["resume_at"] = 0
    # Before version 5 only an edit set this.
    if version < 5 and fields["cursor"] > first:
        fields["watched_to"] = fields["cursor"]
    monitor.restore(Checkpoint(arrays, **fields).to_bytes())
    # Before version 3 an alarm that was not tracked showed only in the evidence.
    if version < 3 and (watching := monitor.watching) and watching.crossed:
        monitor.on_alarm.open = {int(watching.evidence().argmax()): str(monitor.cursor)}
    return None


def with_each_by_name(monitor: Monitor) -> Monitor:
    """As it was built when `each` left out any Pauli whose name another entry had."""
    spec, shape, layout = monitor.spec, monitor.shape, monitor.facts.layout
    taken, entries = {entry.label for entry in spec.observables}, list[ObservableSpec]()
    for entry in spec.observables:
        if entry.each is None:
            entries.append(entry)
            continue
        labels = [each for each in labels_of(entry, shape.qubits, layout) if each not in taken]
        taken.update(labels)
        single = dict.fromkeys(("each", "qubits", "edges"))
        entries += [entry.model_copy(update=single | {"name": n, "pauli": n}) for n in labels]
    observables = corrected(build_observables(entries, shape.qubits, layout), spec.readout, shape)
    return Monitor(spec, shape, monitor.facts, observables=observables)


def take_over_each_by_name(old: Monitor, new: Monitor) -> Kept:
    """The Paulis that `old` lacked learn their ranges from its cursor on."""
    same = same_observables(old, new)
    new.begin(old.origin)
    if old.fixed and new.fixed and old.fixed.is_over:
        new.fixed.adopt(old.fixed, same)
        new.set_ranges()
    added = set(range(len(new.observables))) - same.keys()
    # CBCE cannot move a bound, so there they are shown as left out.
    return take_over(old, new, Afresh(set() if new.spec.betting == "cbce" else added, None))


def _fields(version: int, header: Any) -> dict[str, Any]:
    if version < 3:
        numbers, *rest = header
        if version == 1:  # It had the shadow rule alone, and did not say where it had started.
            rest = [dict(zip(("bets0", "sums0"), rest, strict=True)), numbers[0], []]
        names = "cursor", "resume_at", "rounds", "total", "arrays", "origin", "firing"
        header = dict(zip(names, (*numbers, *rest), strict=True))
    header.pop("version", None)
    return {"watched_to": header.pop("not_before", 0), "unsettled_until": 0, **header}


def _renamed(arrays: dict[str, Floats], version: int) -> dict[str, Floats]:
    """An array of no dimensions fills one of any shape."""
    if "bets0" in arrays:
        arrays = {"since": np.zeros(()), "measured": np.zeros(())} | arrays
    if "moments0" in arrays:
        arrays.setdefault("terms", np.full((), np.nan))  # not counted before version 4
        if version < 5 and "unpaired" in arrays:
            arrays["baseline_unpaired"] = arrays.pop("unpaired")
    if "learned" in arrays:
        value, low, high, unsteady = arrays["learned"].T
        arrays |= {"fixed_values": value[:, None], "fixed_interval": np.column_stack([low, high])}
        arrays["fixed_unsteady"] = unsteady > 0
    if "auto_ends" in arrays:
        value, low, high, looked_at, settled, changed_at = np.moveaxis(arrays["auto_ends"], 2, 0)
        origins, spells, counts = arrays["auto_own"].T
        is_max = np.array([False, True])
        arrays |= {
            "auto_values": value,
            "auto_interval": np.where(is_max, high, low),
            "auto_far_ends": np.where(is_max, low, high),
            "auto_looked_at": looked_at,
            "auto_changed_at": changed_at,
            "auto_settled": settled,
            "auto_origins": origins,
            "auto_spells": spells,
            "auto_last_counts": counts,
        }
    return arrays
