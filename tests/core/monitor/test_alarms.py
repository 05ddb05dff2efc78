import numpy as np
import pytest

import escd
from escd import Records
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared.records import Shape
from tests.support import born
from tests.support.engine import feed

OBSERVABLES = [{"name": f"q{q}", "pauli": f"Y{q}", "min": 0, "max": 0.8} for q in range(6)]
STOPPING = {"observables": OBSERVABLES, "on_alarm": "stop"}


def one_qubit_changes(seed, after, before=0.5, shots=1):
    rng = np.random.default_rng(seed)
    healthy, changed = np.tile([0.3, 0.5, 0], (2, 6, 1))
    healthy[4, 1], changed[4] = before, [0, after, 0]
    parts = [born.product_records(rng, bloch, 5000, shots) for bloch in (healthy, changed)]
    return Records.concatenate(parts)


@pytest.mark.parametrize(("after", "side"), [(-0.5, "min"), (1.0, "max")])
@pytest.mark.parametrize("shots", [1, 4])
def test_the_first_suspect_names_the_change_and_its_mean_since(after, side, shots):
    records = one_qubit_changes(1, after, shots=shots)
    (alarm,) = escd.detect(records, STOPPING).alarms
    first = alarm.suspects[0]
    assert (first.observable, first.side) == ("q4", side)
    assert first.share > 0.99
    assert (alarm.record + 1) % shots == alarm.changepoint % shots == 0
    assert abs(alarm.changepoint - 5000 * shots) < (alarm.record - 5000 * shots) / 4
    (since,) = escd.estimate(
        records[alarm.changepoint : alarm.record + 1], ["Y4"], method="matched"
    )
    assert first.estimate == pytest.approx(since.mean)


def test_the_changepoint_is_found_after_a_long_stay_on_the_boundary():
    errors = []
    for seed in range(20):
        records = one_qubit_changes(seed, -0.4, before=0)
        (alarm,) = escd.detect(records, {"observables": OBSERVABLES}).alarms
        errors.append(abs(alarm.changepoint - 5000) / (alarm.record - 5000))
    assert np.median(errors) < 0.1


def test_the_alarm_is_at_the_first_block_that_reaches_the_threshold():
    records, monitor = one_qubit_changes(2, -0.5), STOPPING | {"alpha": 1e-6}
    result = escd.detect(records, monitor)
    (alarm,) = result.alarms
    assert (result.status, result.records) == ("alarmed", alarm.record + 1)
    assert alarm.log_statistic >= result.log_threshold == pytest.approx(np.log(1e6))
    before = escd.detect(records[: alarm.record + 1 - 64], monitor)
    assert (before.status, before.alarms) == ("watching", [])
    assert before.log_statistic < result.log_threshold


@pytest.mark.parametrize("holdoff", [0, 320])
def test_a_restart_is_a_fresh_detector_after_the_holdoff(holdoff):
    records, monitor = one_qubit_changes(3, -0.5, shots=2), STOPPING
    restarting = monitor | {"on_alarm": "restart", "holdoff": holdoff}
    first, second, *_ = escd.detect(records, restarting).alarms
    (fresh,) = escd.detect(records, monitor | {"start": first.record + 1 + 2 * holdoff}).alarms
    assert (second.record, second.log_statistic) == (fresh.record, fresh.log_statistic)
    assert second.id != first.id


def test_indices_count_from_the_first_index():
    records, monitor = one_qubit_changes(4, -0.5), {"observables": OBSERVABLES}
    (whole,) = escd.detect(records, monitor | {"start": 3000}).alarms
    (tail,) = escd.detect(records[3000:], monitor, first_index=3000).alarms
    assert (tail.record, tail.changepoint) == (whole.record, whole.changepoint)
    for start, message in ((10, "begin later"), (10_000, "end earlier")):
        with pytest.raises(escd.InputError, match=message):
            escd.detect(records[3000:], monitor | {"start": start}, first_index=3000)


def test_a_large_constant_changes_no_alarm():
    records = one_qubit_changes(5, -0.5)
    plain, shifted = (
        escd.detect(records, {"observables": [{"terms": [["Y4", 1], ["I", c]], "min": c}]})
        for c in (0, 2.0**40)
    )
    assert plain.alarms[0].log_statistic == shifted.alarms[0].log_statistic


@pytest.mark.parametrize("evidence", ["shadow", "auto"])
def test_the_running_sums_match_plain_running_minima(evidence):
    records = born.product_records(np.random.default_rng(6), [[0, 0, 0.08]], 500)
    spec = MonitorSpec(observables=[{"pauli": "Z", "min": 0.1}], evidence=evidence)
    monitor = Monitor(spec, Shape(1))
    for stop in (123, 500):
        feed(monitor, records, stop)
    matched, outcomes = records.settings[:, 0] == 2, 1.0 - 2 * records.outcomes[:, 0]
    values = outcomes[matched] if evidence == "auto" else 3 * outcomes * matched
    steps = (0.1 - values[:, None]) - 0.55 * np.append(0, 3.0 ** np.arange(-6, 1))
    levels = np.vstack([np.zeros(8), steps.cumsum(axis=0)])
    level, lowest, when, *_ = monitor.rules[0].sums[0]
    np.testing.assert_allclose([level, lowest], [levels[-1], levels[:-1].min(axis=0)], atol=1e-8)
    np.testing.assert_allclose(levels[when.astype(int), range(8)], lowest, atol=1e-8)


@pytest.mark.parametrize("observable", [{"pauli": "Z0"}, {"terms": [["Z0", 0.8], ["X0", 0.6]]}])
def test_a_suspects_estimate_stays_within_the_spectrum(observable):
    records = born.product_records(np.random.default_rng(7), [[-0.3, 0, -0.95]], 3000)
    monitor = {"observables": [observable | {"min": 0.5}], "alpha": 1e-3, "on_alarm": "restart"}
    estimates = [alarm.suspects[0].estimate for alarm in escd.detect(records, monitor).alarms]
    assert len(estimates) > 20
    assert -1 - 1e-12 <= min(estimates) <= np.median(estimates) < -0.8


def test_a_mean_of_zero_is_not_shown_as_rounding_error():
    """Half of the bits since the changepoint are 1."""
    bits = np.random.default_rng(15).integers(0, 2, (400, 1))
    monitor = {"observables": [{"pauli": "Z0", "min": 0.7}], "alpha": 1e-3}
    [alarm] = escd.detect(escd.Records.from_shots(bits), monitor).alarms
    assert bits[alarm.changepoint : alarm.record + 1].mean() == 0.5
    assert alarm.suspects[0].estimate == 0
