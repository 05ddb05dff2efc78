"""Compiling or loading kernels before records have to wait for them."""

from copy import copy

import numpy as np

from escd_core.means.trace_means import TraceMeans
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.watching import Watching
from escd_shared.ensembles import joint
from escd_shared.records import Records, Shape


def warm_up() -> None:
    """The kernels that most monitors use, the commonest first."""
    for form in ({"pauli": "Z0"}, {"terms": [["XXXXIIII", 1], ["ZIIIZZZZ", 1]]}):
        spec = MonitorSpec.model_validate({"observables": [form | {"max": 0}]})
        compile_kernels(Monitor(spec, Shape(8)))


def compile_kernels(monitor: Monitor) -> None:
    """All the kernels that `monitor` needs, by one made-up round. The monitor is left as it was."""
    qubits, shots = monitor.shape.qubits, monitor.shape.shots_per_setting
    settings = (
        np.zeros((1, qubits), np.uint8)
        if monitor.shape.ensemble == "local"
        else joint.from_tableaux(np.eye(2 * qubits, 2 * qubits + 1, dtype=np.uint8)[None])
    )
    snapshots = Snapshots(Records(monitor.shape, settings, np.zeros((shots, qubits), np.uint8)))
    if rules := list(map(copy, monitor.rules)):
        unknown = np.full((len(monitor.observables), 2), np.nan)
        twin = Watching(monitor.observables, monitor.sides, rules, unknown)
        twin.advance(twin.observe(snapshots, 0, 1, 0), twin.forward)
    if monitor.chip:
        monitor.chip.gauges.count(snapshots, np.arange(2))
    TraceMeans(monitor.observables, monitor.shape).add(snapshots, 0, 1)
