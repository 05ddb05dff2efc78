"""What each combination of evidence, betting and statistic must pass."""

from itertools import product

import numpy as np
import pytest

import escd
from escd_core.betting.ladder import build_ladder
from escd_core.monitor import checkpoint
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.warm_up import compile_kernels
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape
from tests.support import born, plain_detectors
from tests.support.engine import feed, restored_at
from tests.support.enumeration import estimates

OBSERVABLES = [
    {"name": "y", "pauli": "Y0", "min": 0.3, "weight": 3},
    {"name": "energy", "terms": [["ZY", 0.7], ["XI", -0.4], ["II", 2]], "min": 2, "max": 2.6},
    {"name": "fidelity", "state": [0.5**0.5, [0, 0.5**0.5], 0, 0], "min": 0.7},
    {"name": "pair", "matrix": [[0, "-1j"], ["1j", 1]], "qubits": [1], "max": 0.5},
]
ONE_BASIS = {"name": "both", "terms": [["ZY", 0.5], ["IY", 0.5]], "min": 0.4}


@pytest.fixture(params=product(("auto", "mixture", "cbce"), ("sr", "cusum")), ids="-".join)
def rule(request):
    betting, statistic = request.param
    paper = {} if betting == "auto" else {"evidence": "shadow", "betting": betting}
    return paper | {"statistic": statistic}


def changing_records(ensemble="local", shots=1):
    rng = np.random.default_rng(1)
    states = np.array([[1, 1j, 0, 0], [1, -1j, 0.3, 0.5j]])
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    return Records.concatenate([born.measure(rng, s, 350, ensemble, shots) for s in states])


def essence(alarms):
    return [alarm.model_dump(exclude={"raised_at"}) for alarm in alarms]


@pytest.mark.parametrize("z", [0.3, -0.4, "drifting"], ids=["boundary", "inside", "drifting"])
def test_the_run_length_is_at_least_one_over_alpha(rule, z):
    rng = np.random.default_rng(2)
    rounds = 60_000
    means = 0.3 - 0.2 * np.sin(np.arange(rounds) / 50) ** 8 if z == "drifting" else z
    bits = rng.random(rounds) >= (1 + means) / 2
    records = Records.from_pennylane(bits[:, None], rng.integers(0, 3, (rounds, 1)))
    monitor = {"observables": [{"pauli": "Z", "max": 0.3}], "alpha": 0.01, "on_alarm": "restart"}
    alarms = escd.detect(records, monitor | rule).alarms
    assert len(alarms) <= rounds * 0.01
    if z == 0.3 and rule["statistic"] == "sr":
        # A block overshoots the threshold by more than a round does.
        least = 0.005 if "evidence" in rule else 0.001
        assert len(alarms) > rounds * least, "the bound should be nearly tight at the boundary"


@pytest.mark.parametrize(("ensemble", "shots"), [("local", 1), ("local", 3), ("joint", 2)])
def test_alarms_do_not_depend_on_batching(rule, ensemble, shots):
    records = changing_records(ensemble, shots)
    monitor = {
        "observables": [*OBSERVABLES, ONE_BASIS],
        "alpha": 1e-3,
        "on_alarm": "restart",
        "holdoff": 5,
    }
    whole = escd.detect(records, monitor | rule)
    assert len(whole.alarms) > 3
    for rounds in (1, 7, 64, 333):
        pieces = escd.detect(records.split(rounds), monitor | rule)
        assert essence(pieces.alarms) == essence(whole.alarms)
        assert pieces.log_statistic == whole.log_statistic


def test_a_monitor_restored_at_every_step_ends_bit_for_bit_the_same(rule):
    records = changing_records(shots=2)
    document = {"observables": OBSERVABLES, "alpha": 1e-3, "on_alarm": "restart", "holdoff": 30}

    def run(stops):
        alarms, monitor = restored_at(stops, records, document | rule)
        return alarms, monitor.save()

    unbroken = run([len(records)])
    assert len(unbroken[0]) > 2
    assert run(range(0, len(records) + 1, 28)) == unbroken


@pytest.mark.parametrize(("ensemble", "watched"), [("local", 2), ("local", 4), ("joint", 4)])
def test_compiling_kernels_leaves_a_monitor_as_it_was(rule, ensemble, watched):
    records = changing_records(ensemble, shots=2)[:400]
    spec = MonitorSpec(observables=OBSERVABLES[:watched], **rule)
    states = []
    for meanwhile in (compile_kernels, id):
        monitor = Monitor(spec, records.shape)
        feed(monitor, records, 200)
        meanwhile(monitor)
        feed(monitor, records, 400)
        assert monitor.watching.age == 200
        states.append(monitor.save())
    assert states[0] == states[1]


@pytest.mark.parametrize("statistic", ["sr", "cusum"])
@pytest.mark.parametrize("betting", ["mixture", "cbce"])
def test_the_shadow_statistic_matches_the_literal_transcription(betting, statistic):
    rule = {"evidence": "shadow", "betting": betting, "statistic": statistic}
    records = changing_records()[200:500]
    spec = MonitorSpec(on_alarm="stop", observables=OBSERVABLES, alpha=1e-30, **rule)
    monitor = Monitor(spec, records.shape)
    constraints, cusum = monitor.rules[0].constraints, rule["statistic"] == "cusum"
    values = estimates(records, OBSERVABLES)
    bounds = [(0, -1, 0.3), (1, -1, 2), (1, 1, 2.6), (2, -1, 0.7), (3, 1, 0.5)]
    weights = np.array([3, 0.5, 0.5, 1, 1]) / 6
    expected = 0
    for index, (row, sign, end) in enumerate(bounds):
        x = sign * (values[row] - end)
        if rule["betting"] == "cbce":
            lowest = constraints.lower_bound[index]
            expected += weights[index] * plain_detectors.cbce_totals(x, lowest, cusum)
        else:
            ladder = build_ladder(constraints, spec.alpha)
            assert ladder.weight[index].sum() == pytest.approx(weights[index])
            expected += plain_detectors.mixture_totals(ladder, index, x, cusum)
    totals = []
    for stop in range(1, len(records) + 1):
        feed(monitor, records, stop)
        totals.append(monitor.watching.total)
    reached = expected < 1e30
    np.testing.assert_allclose(np.array(totals)[reached], expected[reached], rtol=1e-8)


def test_floored_rungs_match_the_literal_transcription():
    spec = MonitorSpec(observables=[{"state": np.eye(64)[0], "min": 0.9}], alpha=1e-30)
    rule = Monitor(spec, Shape(6, "joint")).rules[0]
    ladder, betting = rule.ladder, rule.betting
    fidelities = np.random.default_rng(3).choice(
        [-1, 0, 1, 3, 63], 600, p=[0.4, 0.2, 0.2, 0.19, 0.01]
    )
    assert ((1 + ladder.bet * (0.9 - 63)) < ladder.floor).any()
    values = fidelities[None] - 1 / 64
    totals = betting.advance(betting.fresh(), np.arange(1), values, range(600), 0).totals
    expected = plain_detectors.mixture_totals(ladder, 0, 0.9 - fidelities)
    np.testing.assert_allclose(totals, expected, rtol=1e-10)


def test_damaged_and_newer_states_are_refused(rule, monkeypatch):
    monitor = Monitor(MonitorSpec(observables=OBSERVABLES, **rule), Shape(2))
    stored = monitor.save()
    for damaged in (b"", stored[:-1], stored[:-1] + b"\x01", b"\x80\x04" + stored[2:]):
        with pytest.raises(EscdError, match="damaged"):
            monitor.restore(damaged)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "VERSION", checkpoint.VERSION + 1)
        newer = monitor.save()
    with pytest.raises(EscdError, match="newer escd"):
        monitor.restore(newer)
