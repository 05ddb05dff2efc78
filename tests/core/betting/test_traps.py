"""The mistakes that would silently void the false-alarm bound. Each is shown to be one."""

from dataclasses import replace

import numpy as np
import pytest

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_shared.errors import EscdError
from escd_shared.records import Records, Shape
from tests.support import born, plain_detectors
from tests.support.engine import feed, monitor_for
from tests.support.enumeration import estimates

BOUNDARY = [[0.6, 0, 0.6]]
X_MINUS_Z = [{"terms": [["X", 1], ["Z", -1]], "max": 0}]


def run_length(records, observables, **options):
    monitor = {"observables": observables, "alpha": 1e-3, "on_alarm": "restart"} | options
    return (
        records.rounds / count if (count := len(escd.detect(records, monitor).alarms)) else np.inf
    )


@pytest.mark.parametrize("betting", ["mixture", "cbce"])
def test_no_bet_is_negative(betting):
    records = born.product_records(np.random.default_rng(1), [[1, 0, 0], [-0.5, 0, 0]], 60_000)
    observables = [{"pauli": "XX", "max": 0}]
    assert run_length(records, observables, betting=betting, evidence="shadow") > 5000

    spec = MonitorSpec(observables=observables, alpha=1e-3, evidence="shadow")
    monitor = Monitor(spec, records.shape)
    (rule,) = monitor.rules
    negative = replace(rule.ladder, bet=-rule.ladder.bet)
    rule.bet_on(lambda _: negative)
    assert feed(monitor, records, 500)


def test_a_bet_cannot_see_the_present_round():
    """Whatever came before, the next statistic is linear in x; a peeking bet makes it convex."""
    spec = MonitorSpec(observables=[{"pauli": "Z", "max": 0}], betting="cbce")
    betting = Monitor(spec, Shape(1)).rules[0].betting
    past = np.random.default_rng(2).choice([-3.0, 0, 3], 40)
    up, flat, down = (
        betting.advance(betting.fresh(), [0], np.append(past, x)[None], range(41), 0).totals[-1]
        for x in (3, 0, -3)
    )
    assert up > flat
    assert up + down == pytest.approx(2 * flat, rel=1e-12)

    up, flat, down = (
        plain_detectors.cbce_totals(np.append(past, x), -3, peek=True)[-1] for x in (3, 0, -3)
    )
    assert up + down > 2.01 * flat


def taken_for_random(records):
    """The run length of the engine, which knows of no audit."""
    monitor = monitor_for(records, {"observables": X_MINUS_Z, "alpha": 1e-3, "on_alarm": "restart"})
    return records.rounds / len(feed(monitor, records))


def test_shots_of_one_setting_are_one_round():
    records = born.product_records(np.random.default_rng(3), BOUNDARY, 100_000, shots=10)
    assert run_length(records, X_MINUS_Z) > 1000

    as_rounds = Records(Shape(1), np.repeat(records.settings, 10, axis=0), records.outcomes)
    assert taken_for_random(as_rounds) < 300 < 1000 < run_length(as_rounds, X_MINUS_Z)


def test_records_are_taken_in_the_order_drawn():
    records = born.product_records(np.random.default_rng(4), BOUNDARY, 200_000)
    assert run_length(records, X_MINUS_Z) > 1000

    order = np.argsort(records.settings[:, 0], kind="stable")
    grouped = Records(records.shape, records.settings[order], records.outcomes[order])
    assert taken_for_random(grouped) < 100 < 1000 < run_length(grouped, X_MINUS_Z)


def test_no_record_is_skipped_or_read_twice():
    records = born.product_records(np.random.default_rng(5), BOUNDARY, 300)
    spec = MonitorSpec(observables=X_MINUS_Z)
    once, overlapping = Monitor(spec, records.shape), Monitor(spec, records.shape)
    feed(once, records)
    feed(overlapping, records, 200)
    with pytest.raises(EscdError, match="records 200 to 249 are missing"):
        overlapping.feed(Snapshots(records[250:]), 250)
    overlapping.feed(Snapshots(records[100:]), 100)
    assert overlapping.save() == once.save()
    assert once.watching.age == 300


def test_the_lower_bound_is_the_estimators_and_not_the_spectrums():
    records = born.product_records(np.random.default_rng(6), BOUNDARY * 3, 3000)
    observables = [{"pauli": "XZX", "min": 0.2}]
    constraints = (
        Monitor(MonitorSpec(observables=observables, evidence="shadow"), records.shape)
        .rules[0]
        .constraints
    )
    lowest_seen = (0.2 - estimates(records, observables)).min()
    assert constraints.lower_bound[0] <= lowest_seen == pytest.approx(-26.8)
