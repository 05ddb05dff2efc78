"""Mean delays for XX, local ensemble, against an independent prototype's."""

import numpy as np
import pytest

from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared.records import Records, Shape

# alpha, first changed round, the prototype's runs, our runs
LOOSE, TIGHT, TIGHTEST = (1e-3, 200, 500, 400), (1e-6, 5000, 100, 60), (1e-9, 200_000, 16, 24)
REFERENCE = [
    ("mixture", LOOSE, {0.1: 639, 0.2: 419, 0.5: 164, 1: 62}),
    ("mixture", TIGHT, {0.2: 3880, 0.5: 642, 1: 161}),
    ("mixture", TIGHTEST, {0.2: 7000, 0.5: 1250, 1: 258}),
    ("cbce", LOOSE, {0.1: 693, 0.2: 441, 0.5: 164, 1: 61}),
    ("cbce", TIGHT, {0.2: 7900, 0.5: 724, 1: 182}),
    ("cbce", TIGHTEST, {0.2: 27_600, 0.5: 1680, 1: 390}),
]


def feed(monitor, rng, theta, rounds):
    """Records of (I + theta XX)/4. Returns whether they raised an alarm."""
    bases = rng.integers(0, 3, (rounds, 2), dtype=np.uint8)
    odd = rng.random(rounds) < (1 - theta * (bases == 0).all(axis=1)) / 2
    first = rng.random(rounds) < 0.5
    records = Records(Shape(2), bases, np.stack([first, first ^ odd], axis=1))
    return monitor.feed(Snapshots(records), monitor.cursor)


@pytest.mark.parametrize(("betting", "case", "expected"), REFERENCE)
@pytest.mark.release
def test_mean_delay_agrees_within_sampling_error(betting, case, expected):
    alpha, change, their_runs, runs = case
    rng = np.random.default_rng(1)
    spec = MonitorSpec(
        on_alarm="stop",
        observables=[{"pauli": "XX", "max": 0}],
        alpha=alpha,
        betting=betting,
        evidence="shadow",
    )
    monitor, delays = Monitor(spec, Shape(2)), {theta: [] for theta in expected}
    for _ in range(runs):
        monitor.begin(0)
        if feed(monitor, rng, -0.5, change - 1):
            continue
        healthy = monitor.save()
        for theta, found in delays.items():
            monitor.restore(healthy)
            while not feed(monitor, rng, theta, expected[theta]):
                pass
            found.append(monitor.cursor - change)
    for theta, found in delays.items():
        assert len(found) > 0.95 * runs
        error = np.std(found, ddof=1) * np.sqrt(1 / len(found) + 1 / their_runs)
        assert np.mean(found) == pytest.approx(expected[theta], abs=3 * error)
