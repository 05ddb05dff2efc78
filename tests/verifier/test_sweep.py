"""A sweep must change no result, whoever it is shared with."""

import numpy as np
import pytest

import escd
from escd_shared.errors import InputError
from escd_shared.records import Records, Shape
from escd_verifier.detection.ladder import build_ladder
from escd_verifier.detection.mixture import STRIDE
from escd_verifier.detection.monitor import Monitor, coast
from escd_verifier.detection.spec import MonitorSpec
from escd_verifier.detection.sweep import Sweep
from escd_verifier.estimation.snapshots import Snapshots
from tests.support import born, plain_detectors

HEALTHY = [[0, 0.9, 0.1], [0.5, 0, 0.7], [0.1, -0.3, 0.8], [0.6, 0.6, 0]]
BROKEN = [[0.5, -0.4, 0.1], *HEALTHY[1:]]
LIGHT = [
    {"pauli": "Y0", "min": 0.5, "weight": 3},
    {"pauli": "Y0 Z1", "min": 0.1, "max": 0.9},
    {"terms": [["X1 Z2", 0.7], ["Y0 Z1 X3", -0.4], ["I", 2]], "max": 2.4},
    {"pauli": "-Y2", "max": 0.8},
]
FLOORED = [*LIGHT[:2], {"terms": [["YXZX", 0.1], ["Y0", 1], ["ZZZY", -0.3]], "min": 0.4}]
DENSE = [{"state": [0.5**0.5, [0, 0.5**0.5]], "qubits": [0], "min": 0.8}, *LIGHT]


def records_with_spells(shots=1):
    rng = np.random.default_rng(1)
    spells = [(HEALTHY, 3000), (BROKEN, 500), (HEALTHY, 1500), (BROKEN, 40), (HEALTHY, 700)]
    return Records.concatenate([born.product_records(rng, *spell, shots) for spell in spells])


def monitor_of(shape, observables, *, swept=True, **options):
    monitor = Monitor(MonitorSpec(observables=observables, **options), shape)
    if not swept:
        monitor.estimator.local_terms = None
    return monitor


def states_at_alarms(monitor, snapshots, stop):
    found = []
    while monitor.advance(snapshots, 0, stop):
        found.append(monitor.save())
    return found


@pytest.mark.parametrize("shots", [1, 3])
@pytest.mark.parametrize("statistic", ["sr", "cusum"])
@pytest.mark.parametrize("observables", [LIGHT, FLOORED], ids=["light", "floored"])
def test_a_swept_monitor_is_bit_for_bit_an_unswept_one(observables, statistic, shots):
    records = records_with_spells(shots)
    snapshots, rng = Snapshots(records), np.random.default_rng(2)
    for alpha in (1e-2, 1e-5, 1e-9, 1e-15):
        options = {"alpha": alpha, "statistic": statistic, "on_alarm": "restart", "holdoff": 11}
        swept = monitor_of(records.shape, observables, **options)
        plain = monitor_of(records.shape, observables, swept=False, **options)
        assert bool(swept.detector.betting.rungs.floored) == (observables is FLOORED)
        alarms = 0
        for stop in [*np.sort(rng.integers(0, records.rounds, 12)) * shots, len(records)]:
            found = states_at_alarms(swept, snapshots, int(stop))
            assert found == states_at_alarms(plain, snapshots, int(stop))
            assert swept.save() == plain.save()
            alarms += len(found)
        assert alarms


def test_monitors_that_share_a_sweep_end_as_they_would_alone():
    records = records_with_spells()
    snapshots, rng, sweep = Snapshots(records), np.random.default_rng(3), Sweep()
    restart = {"on_alarm": "restart"}
    kinds = [
        (LIGHT, restart),
        (LIGHT[:1], restart | {"holdoff": 300}),
        (LIGHT, restart | {"statistic": "cusum"}),
        (FLOORED, restart | {"alpha": 1e-4}),
        (LIGHT[1:], {}),
        (LIGHT, restart | {"betting": "cbce"}),
        (DENSE, restart),
    ]
    shared = [monitor_of(records.shape, each, **options) for each, options in kinds]
    alone = [monitor_of(records.shape, each, swept=False, **options) for each, options in kinds]
    coasted = np.zeros(len(kinds), int)
    for stop in [*range(90, len(records), 90), len(records)]:
        # Monitors come and go, change places, lag behind and are reloaded.
        chosen = rng.permutation(len(kinds))[: rng.integers(1, len(kinds) + 1)]
        stops = [stop - int(rng.integers(0, 50)) for _ in chosen]
        shared[chosen[0]].restore(shared[chosen[0]].save())
        coasted[chosen] += coast(sweep, [shared[i] for i in chosen], snapshots, 0, stops)
        for i, own in zip(chosen, stops, strict=True):
            found = states_at_alarms(shared[i], snapshots, own)
            assert found == states_at_alarms(alone[i], snapshots, own)
            assert shared[i].save() == alone[i].save()
    assert (coasted[:5] > 2500).all()
    assert not coasted[5:].any()


@pytest.mark.parametrize("lead", range(STRIDE))
def test_a_crossing_that_lasts_one_round_is_not_missed(lead):
    """Z reads +1 until the threshold is just passed, and then -1, which wipes the evidence out."""
    observables, alpha = [{"pauli": "Z", "max": 0}], 1e-9
    ladder = build_ladder(monitor_of(Shape(1), observables).detector.constraints, alpha)
    rise = np.array([-3.0] * (300 + lead) + [3.0] * 100)
    crossing = int(np.argmax(plain_detectors.mixture_totals(ladder, 0, rise) >= 1 / alpha))
    x = np.concatenate([rise[: crossing + 1], [-3.0] * 300])
    assert (plain_detectors.mixture_totals(ladder, 0, x) >= 1 / alpha).sum() == 1
    records = Records.from_pennylane((x < 0)[:, None], np.full((len(x), 1), 2))
    (alarm,) = escd.detect(records, {"observables": observables, "alpha": alpha}).alarms
    assert alarm.record == crossing


@pytest.mark.parametrize("statistic", ["sr", "cusum"])
@pytest.mark.parametrize("bound", [{"max": 0.5}, {"min": 0.9}, {"max": -0.95}])
def test_the_worst_rounds_cannot_take_a_calm_total_to_the_threshold(statistic, bound):
    detector = monitor_of(Shape(1), [{"pauli": "Z"} | bound], statistic=statistic).detector
    calm = detector.betting.calm_below(1e30, np.array([3.0]))
    state = detector.betting.fresh()
    state[0, 0] += calm
    worst = np.full((1, STRIDE - 1), 3.0 if "max" in bound else -3.0)
    _, totals = detector.betting.advance(state, 0, worst)
    assert 1e30 / 1000 < totals.max() < 1e30


def test_a_sweep_refuses_records_that_its_kernels_would_overrun():
    records = records_with_spells()
    monitor = monitor_of(records.shape, LIGHT)
    with pytest.raises(IndexError):
        coast(Sweep(), [monitor], Snapshots(records[:100]), 0, [101])
    narrow = born.product_records(np.random.default_rng(4), HEALTHY[:2], 100)
    with pytest.raises(InputError, match="2 qubits"):
        coast(Sweep(), [monitor], Snapshots(narrow), 0, [100])
    assert monitor.cursor == monitor.detector.rounds == 0


def test_a_sweep_refuses_a_state_that_its_kernels_would_overrun():
    records = records_with_spells()
    monitor = monitor_of(records.shape, LIGHT)
    bets = monitor.detector.bets
    for wrong in (bets[:, :8].copy(), bets.astype(np.float32), np.asfortranarray(bets)):
        monitor.detector.bets = wrong
        with pytest.raises(ValueError, match=" not "):
            monitor.advance(Snapshots(records), 0, 100)
