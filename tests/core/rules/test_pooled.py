"""The pooled rule: a sum keeps its bound, and is found, on any settings."""

from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.events import Raised, Resolved
from escd_core.monitor.status import healthy_range
from escd_shared.records import Records, Shape
from escd_studies.grouped import ISING, measured, spins
from tests.support import born
from tests.support.engine import edited, feed, monitor_for, restored_at

Z, X, Y = [2] * 4, [0] * 4, [1] * 4
ENERGY = {"name": "energy", "terms": ISING}
WATCHED = {"observables": [ENERGY | {"max": -4.2}]}


def chain(turn, shots, *phases, seed=0):
    """A phase is an energy and a number of records."""
    rng = np.random.default_rng(seed)
    ends = np.cumsum([count // shots for _, count in phases])
    settings = np.split(np.resize(np.uint8(turn), (ends[-1], 4)), ends[:-1])
    parts = zip(phases, settings, strict=True)
    return Records.concatenate([measured(rng, spins(e), own, shots) for (e, _), own in parts])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("turn", [[[2, 2], [0, 0]], [[2, 2], [2, 0], [0, 0]], [[2, 2]]], ids=len)
def test_no_rung_gains_in_a_state_on_the_bound_whatever_was_guessed(turn, seed):
    """A rung is a product over shots. So its mean over a whole block follows from changing one shot
    at a time, of a block that loses so much that the cap is far away."""
    rng, terms = np.random.default_rng(seed), [("ZZ", 0.8), ("XX", -0.5), ("IZ", 0.3), ("XI", 0.2)]
    guessed, state = born.random_state(rng, 2), born.random_state(rng, 2)
    value = (state.conj() @ SparsePauliOp.from_list(terms).to_matrix() @ state).real
    shape, settings = Shape(2, "local", 64), np.uint8(turn)

    def chances(vector, setting):
        return np.abs(born.local_unitary(setting) @ vector) ** 2

    def drawn(vector, turns):
        own = [rng.choice(4, 64, p=chances(vector, setting)) for setting in turn * turns]
        return np.concatenate(own)

    def records(outcomes):
        bases = np.resize(settings, (len(outcomes) // 64, 2))
        return Records(shape, bases, born.bits_of(outcomes, 2), chosen=True)

    past = records(drawn(guessed, 20))
    spec = {"observables": [{"terms": terms, "min": value, "max": value}], "on_alarm": "stop"}
    monitor = monitor_for(past, spec)
    (rule,) = monitor.rules
    rule.observe(Snapshots(past), 0, past.rounds)
    rule.move_on()

    def increments(outcomes):
        observed = rule.observe(Snapshots(records(outcomes)), 0, len(turn))
        after = rule.betting.advance(
            rule.betting.fresh(), np.arange(2), observed, range(len(turn)), 0
        )
        return after.state[:, :16] / rule.ladder.weight

    block = drawn(state, 1)
    mean = base = increments(block)
    for shot, setting in enumerate(np.repeat(turn, 64, axis=0)):
        others = [increments(np.where(np.arange(len(block)) == shot, o, block)) for o in range(4)]
        mean = mean * np.tensordot(chances(state, setting), others, 1) / base
    exact = (base > 1e-20) & (base < 10)
    assert exact.sum() > 16 and mean[exact].max() <= 1 + 1e-9
    assert len(turn) == 1 or mean[exact].max() > 0.999


@pytest.mark.parametrize("shots", [1, 200])
def test_on_the_bound_false_alarms_keep_to_alpha(shots):
    records = chain([Z, X], shots, (-4.2, 200_000 if shots == 1 else 2_000_000))
    alarms = escd.detect(records, WATCHED | {"alpha": 0.01, "on_alarm": "restart"}).alarms
    assert 0.01 * records.rounds / 30 < len(alarms) <= 0.01 * records.rounds


SCHEDULES = {
    "jobs": ([Z, X], 200),
    "unequal shares": ([Z, X, X, X], 200),
    "shot by shot": ([Z, X], 1),
    "runs of single shots": ([Z] * 200 + [X] * 300, 1),
    "long runs": ([Z] * 4000 + [X] * 4000, 1),
    "a group of no use": ([Z, X, Y], 10),
    "any order": (np.array([Z, X])[np.random.default_rng(1).integers(0, 2, 999)], 200),
}


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_violation_is_found_and_its_repair_too(name):
    """The Gaussian estimate for two equal groups is 17,000 records."""
    records = chain(*SCHEDULES[name], (-4.3, 80_000), (-4.05, 80_000), (-4.33, 120_000))
    result = escd.detect(records.described(chosen=False), WATCHED)
    (alarm,) = result.alarms
    assert 80_000 < alarm.record < 80_000 + (50_000 if name == "any order" else 30_000)
    assert alarm.changepoint == pytest.approx(80_000, abs=10_000)
    assert alarm.suspects[0].estimate == pytest.approx(-4.05, abs=0.1)
    assert (alarm.resolved_record > 160_000, result.warnings, result.unwatched) == (True, [], [])


@pytest.mark.parametrize("turn", [[Z, X], [Y] + [Z, X] * 150])
def test_a_term_that_is_rarely_or_never_measured_holds_no_block_up(turn):
    records = chain(turn, 200, (-4.3, 200_000), (-4.05, 40_000))
    observable = {"terms": [*ISING, ["YYYY", 0.001]], "max": -4.2}
    assert escd.detect(records, {"observables": [observable]}).alarms[0].record > 200_000


def test_missing_terms_take_their_healthiest_values_and_are_not_called_watched():
    records = chain([Z], 200, (-4.3, 20_000))
    bonds, terms = -3 * spins(-4.3)[0, 2] ** 2, [*ISING[:3], ["X0", 0.3]]
    hidden, shown = (
        escd.detect(records, {"observables": [ENERGY | {"terms": terms, "max": bonds - below}]})
        for below in (0.29, 0.45)
    )
    assert (hidden.alarms, hidden.unwatched, len(shown.alarms)) == ([], ["energy"], 1)
    assert "9% of the coefficients" in hidden.warnings[0]


def test_terms_of_one_basis_may_be_measured_in_different_rounds():
    settings, bits = np.resize([[2, 0], [0, 2]], (2000, 2)), np.ones((2000, 2), np.uint8)
    monitor = {"observables": [{"terms": [["Z0", 1], ["Z1", 1]], "min": 0}]}
    assert len(escd.detect(Records(Shape(2), settings, bits), monitor).firing) == 1


@pytest.mark.parametrize("baseline", ["auto", {"records": 100_000}])
def test_a_range_is_learned_and_the_plan_foretells_the_delay(baseline):
    monitor = {"observables": [ENERGY | {"tolerance": 0.1}], "baseline": baseline}
    runs = [
        escd.detect(chain([Z, X], 200, (-4.3, 100_000), (-4, 60_000), seed=seed), monitor)
        for seed in range(9)
    ]
    assert all(
        -4.5 < low < -4.4 and -4.2 < high < -4.1 for low, high in (r.ranges["energy"] for r in runs)
    )
    delay = np.median([each.alarms[0].record + 1 - 100_000 for each in runs]) / 200
    planned = escd.plan(
        monitor,
        violation=0.2,
        grouped=True,
        shots_per_setting=200,
        healthy_value=-4.3,
        healthy_records=100_000,
    )
    assert planned.delay_rounds / 1.5 < delay < 1.5 * planned.delay_rounds


def test_a_learned_range_stays_while_few_blocks_have_come_since_a_recovery():
    records = chain([Z] * 5 + [X] * 5, 200, (-4.3, 40_000), (-3.5, 10_000), (-4.3, 60_000))
    asked = {"observables": [ENERGY | {"tolerance": 0.1}], "baseline": "auto"}
    monitor, events = monitor_for(records, asked), []
    for stop in range(40_000, 110_000, 200):
        events += feed(monitor, records, stop)
        assert -4.2 < healthy_range(monitor, 0)[1] < -4
    assert sum(isinstance(each, Resolved) for each in events) == 1


def test_a_learned_bound_enters_the_band_no_more_often_than_its_risk():
    monitor = {"observables": [ENERGY | {"tolerance": 0}], "baseline": {"auto": True, "risk": 0.4}}
    runs = (escd.detect(chain([Z, X], 64, (-4.3, 6400), seed=seed), monitor) for seed in range(60))
    low, high = np.array([each.ranges["energy"] for each in runs]).T
    assert ((low > -4.3) | (high < -4.3)).mean() <= 0.4 and np.median(high - low) < 0.3


@pytest.mark.parametrize("on_alarm", ["track", "restart"])
@pytest.mark.parametrize("name", ["jobs", "runs of single shots"])
def test_nothing_depends_on_batching_or_restarts(name, on_alarm):
    records = chain(*SCHEDULES[name], (-4.3, 30_000), (-3.5, 10_000), (-4.3, 20_000))
    observables = [ENERGY | {"max": -4}, {"terms": ISING[1:], "tolerance": 0.1}]
    monitor = {"observables": observables, "baseline": "auto", "on_alarm": on_alarm}
    stops = [*range(0, 60_000, 1400), 60_000]
    (events, resumed), (expected, whole) = (
        restored_at(s, records, monitor) for s in (stops, [60_000])
    )
    assert (events, resumed.save()) == (expected, whole.save())
    assert sum(isinstance(each, Raised | Resolved) for each in events) >= 4


def test_an_edit_within_a_block_loses_nothing():
    records = chain([Z, X], 200, (-4.3, 20_000), (-4, 20_000))
    unbroken, monitor = monitor_for(records, WATCHED), monitor_for(records, WATCHED)
    feed(monitor, records, 21_000)
    monitor, _ = edited(monitor, records, {"observables": [ENERGY | {"max": -4.2, "weight": 2}]})
    assert feed(monitor, records) == feed(unbroken, records) != []


def test_settings_that_stop_being_random_change_the_rules_and_raise_no_false_alarm():
    rng = np.random.default_rng(1)
    random = measured(rng, spins(-4.3), rng.integers(0, 3, (70_000, 4), dtype=np.uint8), 1)
    grouped = chain([Z] * 50 + [X] * 50, 1, (-4.3, 100_000), (-4, 30_000))
    records = Records.concatenate([random, grouped]).described(chosen=False)
    monitor = {"observables": [ENERGY | {"min": -4.6, "max": -4.2}]}
    for pieces in (records, records.split(9999)):
        (alarm,) = escd.detect(pieces, monitor, trace=True).alarms
        assert (alarm.record > 170_000, alarm.suspects[0].side) == (True, "max")
    with pytest.raises(escd.InputError, match=r"a purity needs settings that were drawn.*; but"):
        escd.detect(records, {"observables": [{"purity": [0], "min": 0.6}]})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"observables": [{"purity": [0], "min": 0.6}]}, "a purity needs"),
        (WATCHED | {"evidence": "shadow"}, "`evidence: shadow` needs"),
        (WATCHED | {"betting": "cbce"}, "cbce needs"),
    ],
)
def test_what_needs_random_settings_is_refused(options, words):
    records = chain([Z, X], 200, (-4.3, 20_000))
    for each, chosen in product((records, records[:400]), (True, False)):
        with pytest.raises(escd.InputError, match=words):
            escd.detect(each.described(chosen=chosen), options)
    with pytest.raises(escd.InputError, match="needs settings that were drawn at random"):
        escd.plan(options, violation=0.1, grouped=True)
