"""Compiles or loads the kernels that most monitors use, so that the first one need not wait."""

import numpy as np

from escd_shared.records import Records
from escd_verifier.detection.monitor import Monitor
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.estimation.snapshots import Snapshots


def warm_up() -> None:
    records = Records.from_pennylane(*np.zeros((2, 2, 8), np.uint8))
    observables = [{"terms": [["XXXXIIII", 1], ["IIIIZZZZ", 1]], "max": 0}]
    monitor = Monitor(MonitorSpec.model_validate({"observables": observables}), records.shape)
    monitor.advance(Snapshots(records), 0, len(records))
