"""Estimation, detection and planning with no server, by the code that the verifier runs."""

import uuid
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, Literal

from escd._observables import plain_monitor, plain_observables
from escd._record_files.record_file import each_part
from escd_shared.errors import InputError, excerpt
from escd_shared.records import Records, Shape
from escd_shared.validation import validated
from escd_verifier.detection.alarm import Alarm
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.estimation.estimate import Estimate
from escd_verifier.estimation.means import Means
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.observables.observable import build_observables
from escd_verifier.planning.plan import Plan, PlanSpec, make_plan
from escd_verifier.planning.warnings import warnings_for

_RECORDS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Detection:
    """Where a monitor stands after a run over records."""

    alarms: list[Alarm]
    status: Literal["watching", "alarmed"]
    """`alarmed` if it stopped at an alarm."""

    records: int
    """How many records it read."""

    log_statistic: float
    log_threshold: float
    warnings: list[str]


def estimate(records: Records | Iterable[Records], observables: Any) -> list[Estimate]:
    """Each observable's mean, with a standard error over rounds.

    `records` may be consecutive pieces, which are read one at a time. An observable is a dict as in
    a monitor, a Pauli label, a `SparsePauliOp`, a `Statevector` or a NumPy array.

    >>> records = Records.from_pennylane(bits=[[0], [1], [0]], recipes=[[2], [0], [2]])
    >>> estimate(records, [{"name": "z", "pauli": "Z0"}])[0].mean
    2.0
    """
    spec = validated(MonitorSpec, {"observables": plain_observables(observables)})
    shape, pieces = _pieces(records)
    means = Means(build_observables(spec.observables, shape.qubits), shape)
    for piece in pieces:
        means.add(piece)
    return means.estimates()


def detect(
    records: Records | Iterable[Records], monitor: Mapping[str, Any], *, first_index: int = 0
) -> Detection:
    """Run a monitor over records, from the first one unless its `start` is a record index.

    `first_index` is the index of the first record. The false-alarm bound needs settings that were
    drawn uniformly and independently: `read_records` checks that, and this function does not.

    >>> records = Records.from_pennylane(bits=[[1], [0], [1]] * 50, recipes=[[2], [0], [1]] * 50)
    >>> result = detect(records, {"observables": [{"pauli": "Z0", "min": 0.5}], "alpha": 1e-6})
    >>> result.status, result.alarms[0].suspects[0].side
    ('alarmed', 'min')
    """
    spec = validated(MonitorSpec, plain_monitor(monitor))
    shape, pieces = _pieces(records)
    if first_index < 0 or first_index % shape.shots_per_setting:
        raise InputError("it must be the index of a round's first record", "first_index")
    running = Monitor(spec, shape)
    running.begin(spec.start if isinstance(spec.start, int) else first_index)
    start, run = running.cursor, uuid.uuid5(uuid.NAMESPACE_OID, f"{spec.stream}/{spec.name}")
    if start < first_index:
        raise InputError(f"the records begin later, at {first_index}", "start")
    alarms = []
    for piece in pieces:
        snapshots, stop = Snapshots(piece), first_index + len(piece)
        while running.advance(snapshots, first_index, stop):
            alarms.append(running.alarm(run, measured_at=None))
        first_index = stop
        if running.stopped:
            break
    if isinstance(spec.start, int) and spec.start and start >= first_index:
        raise InputError(f"the records end earlier, before {first_index}", "start")
    return Detection(
        alarms,
        "alarmed" if running.stopped else "watching",
        running.cursor - start,
        running.detector.log_statistic,
        running.log_threshold,
        warnings_for(running),
    )


def plan(
    observables: Any,
    *,
    violation: float,
    ensemble: Literal["local", "joint"] | None = None,
    qubits: int | None = None,
    rate: float | None = None,
    alpha: float = 1e-9,
    shots_per_setting: int = 1,
) -> Plan:
    """The expected delay when an observable moves `violation` outside its range.

    `rate` is in records a second. Delays are good to about a factor of 2.

    >>> plan([{"pauli": "X0 X1", "max": 0}], violation=0.5, rate=4000).recommended_ensemble
    'local'
    """
    request = {
        "observables": plain_observables(observables),
        "violation": violation,
        "ensemble": ensemble,
        "qubits": qubits,
        "rate": rate,
        "alpha": alpha,
        "shots_per_setting": shots_per_setting,
    }
    return make_plan(validated(PlanSpec, request))


def _pieces(records: Records | Iterable[Records]) -> tuple[Shape, Iterator[Records]]:
    parts = each_part(records)
    first = next(parts, None)
    if not isinstance(first, Records):
        raise InputError(
            f"expected Records, such as read_records returns, not {excerpt(records)}",
            "records",
        )
    rounds = max(1, _RECORDS_AT_ONCE // first.shape.shots_per_setting)
    return first.shape, (piece for part in chain([first], parts) for piece in part.split(rounds))
