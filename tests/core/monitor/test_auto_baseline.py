"""Ranges that are learned while watching: their guarantee, their delays and what they show."""

import re

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SparsePauliOp, partial_trace

import escd
from escd import Records
from escd_core.baselines.auto import AutoBaseline
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.status import status_of, summaries
from escd_shared.errors import InputError
from escd_studies.catalogue import simulate
from escd_studies.ranges import ranges
from escd_studies.summary import delays
from tests.support import born
from tests.support.engine import coins, feed, monitor_for, restored_at
from tests.support.processes import ROOT

CHIP = {"preset": "chip"}


def auto(*observables, **options):
    return {"observables": list(observables), "baseline": "auto", "on_alarm": "track"} | options


def story(result):
    return [(a.suspects[0].observable, a.suspects[0].side, a.firing) for a in result.alarms]


@pytest.mark.parametrize("shots", [1, 200])
@pytest.mark.parametrize("form", ["pauli", "mean"])
@pytest.mark.parametrize("wanders", [False, True])
def test_a_bound_enters_the_band_no_more_often_than_its_risk(form, shots, wanders):
    """The worst device lies on the band's floor while it is learned. Each column is a run."""
    runs, floor, risk, rng = 600, 0.04, 0.3, np.random.default_rng(shots)
    rates = floor + wanders * rng.choice([0, 0.02], (20, 2 * runs), p=[0.9, 0.1])
    records = coins(1, *((each, 400) for each in rates), shots=shots)
    observables = [
        {"pauli": f"Z{q}"} if form == "pauli" else {"mean": "Z", "qubits": [2 * q, 2 * q + 1]}
        for q in range(runs)
    ]
    monitor = monitor_for(records, auto(*(each | {"factor": 1.5} for each in observables)))
    for_all_ends = 2 * runs * risk
    learner, now = AutoBaseline(monitor.observables, range(runs), monitor.options, for_all_ends), 0
    snapshots = Snapshots(records)
    while now < records.rounds:
        start, now = now, now + learner.rounds_to_take(now, records.rounds - now, 0)
        learner.learn(snapshots, range(start, now), now, [])
    bounds = (1 - learner.limits()[:, 0]) / 2
    assert (bounds < 1.5 * floor).mean() <= risk / 2
    assert np.median(bounds) < 1.3 * 1.5 * floor


@pytest.mark.parametrize("shots", [1, 50])
def test_false_alarms_on_the_edge_of_the_band_keep_to_alpha(shots):
    """After learning on one edge, the device stays on the other, or jumps between the two."""
    alpha, rng = 0.01, np.random.default_rng(2)
    edges = [(rng.choice([0.3, 0.35]), 1000) for _ in range(40)]
    watched = auto({"pauli": "Z0", "tolerance": 0.1}, alpha=alpha, on_alarm="restart")
    records = coins(3, (0.3, 200_000), (0.35, 40_000), *edges, shots=shots)
    assert len(escd.detect(records, watched).alarms) <= alpha * 80_000 / shots
    outside = coins(3, (0.3, 200_000), (0.42, 80_000), shots=shots)
    assert len(escd.detect(outside, watched).alarms) > alpha * 80_000 / 50


def test_the_delays_are_within_a_quarter_of_an_independent_prototypes():
    cells = [cell for cell in ranges() if (cell.panel.title, cell.method) == ("Delay", "auto")]
    simulate(cells, 0, 15, lambda _: None)
    assert all(run.outcome == "alarm" for cell in cells for run in cell.runs)
    medians = np.array([np.median(delays(cell.runs)) for cell in cells])
    assert (medians < 1.25 * np.array([4800, 4800, 27_500, 1600])).all()


@pytest.mark.parametrize(
    ("file", "suspect", "change", "prototype"),
    [("error-triples", "Z0", 20_000, 6407), ("burst", "mean Z", 12_000, 58)],
)
def test_the_preset_finds_what_a_tolerance_misses(file, suspect, change, prototype):
    result = escd.detect(
        escd.read_records(ROOT / f"tests/library/inputs/{file}.npz", bases="Z"), CHIP
    )
    (alarm,) = result.alarms
    assert alarm.suspects[0].observable == suspect
    assert change < alarm.record < change + 1.5 * prototype
    assert abs(alarm.changepoint - change) < 0.1 * prototype
    assert result.warnings == result.unwatched == result.left_out == []


TARGET = np.array([1, 0, 0, 1j]) / 2**0.5
TERMS = [("XY", 0.7), ("ZZ", -0.2), ("YX", 0.4), ("IX", 0.1), ("II", 3)]
MATRIX = SparsePauliOp.from_list(TERMS).to_matrix()
TILTED = np.array([1, 0.3j, 0.2, 1j]) / np.sqrt(2.13)
PLUS_I = born.density(np.array([1, 1j, 1j, -1]) / 2)
FORMS = {
    "pauli": ({"pauli": "Y0 X1"}, SparsePauliOp("XY").to_matrix()),
    "terms": ({"terms": TERMS}, MATRIX),
    "one basis": ({"terms": [TERMS[0], ("XI", 0.2)]}, SparsePauliOp(["XY", "XI"], [0.7, 0.2])),
    "matrix": ({"matrix": MATRIX}, MATRIX),
    "stabilizers": ({"stabilizers": ["XY", "ZZ"]}, born.density(TARGET)),
    "state": ({"state": TILTED}, born.density(TILTED)),
    "mean": ({"mean": "Y"}, SparsePauliOp(["IY", "YI"], [0.5, 0.5])),
    "purity": ({"purity": [0, 1]}, None),
}
CASES = [(form, "local", shots, {}) for form in FORMS for shots in (1, 8)] + [
    ("stabilizers", "joint", 1, {}),
    ("terms", "joint", 2, {"statistic": "cusum"}),
    ("terms", "local", 1, {"evidence": "shadow"}),
    ("stabilizers", "local", 2, {"readout": 0.0001}),
]


@pytest.mark.parametrize(("form", "ensemble", "shots", "options"), CASES, ids=str)
def test_every_form_learns_fires_and_recovers_whatever_the_restarts(form, ensemble, shots, options):
    (spec, operator), rng = FORMS[form], np.random.default_rng(4)
    pure = PLUS_I if form == "mean" else born.density(TARGET)
    healthy, broken = (share * pure + (1 - share) * np.eye(4) / 4 for share in (0.9, 0.1))
    state = DensityMatrix(healthy)
    value = (
        partial_trace(state, []).purity() if operator is None else state.expectation_value(operator)
    ).real
    rounds = (1500 if ensemble == "joint" else 16_000 // shots) * (4 if form == "purity" else 1)
    records = Records.concatenate(
        [born.measure(rng, each, rounds, ensemble, shots) for each in (healthy, broken, healthy)]
    )
    document = auto(spec | {"name": "o", "tolerance": 0.05}, alpha=1e-6, **options)
    result, third = escd.detect(records, document), rounds * shots
    (alarm,), (low, high) = result.alarms, result.ranges["o"]
    assert third < alarm.record < 2 * third < alarm.resolved_record
    assert abs(alarm.changepoint - third) < 0.3 * (alarm.record - third) + 50 * shots
    assert alarm.suspects[0].baseline == pytest.approx(value, abs=0.1)
    assert value - 0.4 < low < value - 0.05 and value + 0.05 < high

    whole = monitor_for(records, document)
    stops = np.sort([*rng.integers(1, 100, 2), *rng.integers(1, records.rounds, 4), records.rounds])
    events, last = restored_at((stops * shots).tolist(), records, document)
    assert events == feed(whole, records) and last.save() == whole.save()


def test_a_factor_counts_from_the_end_of_the_spectrum_and_both_limits_hold():
    records = coins(5, ([0.02, 0.98, 0.5], 400_000))
    observables = [{"each": "qubit", "factor": 2, "tolerance": 0.2}]
    for baseline in ("auto", {"records": 399_000}):
        found = escd.detect(records, auto(*observables, baseline=baseline)).ranges
        assert found["Z0"][0] == pytest.approx(0.917, abs=0.003)
        assert found["Z1"][1] == pytest.approx(-0.917, abs=0.003)
        assert found["Z2"] == pytest.approx((-0.215, 0.215), abs=0.013)


def test_a_large_factor_or_a_lucky_start_does_not_end_learning():
    records = coins(6, ([0, 0], 64), ([0.2, 0.001], 100_000), ([0.01, 0.1], 10_000))
    observables = {"pauli": "Z0", "tolerance": 0.1}, {"pauli": "Z1", "factor": 30}
    assert sorted(story(escd.detect(records, auto(*observables)))) == [
        ("Z0", "max", True),
        ("Z1", "min", True),
    ]


def test_a_slow_slide_does_not_drag_the_range_along():
    records = coins(7, *((rate, 5000) for rate in np.linspace(0.3, 0.5, 100)))
    assert story(escd.detect(records, CHIP)) == [("Z0", "min", True)]


def test_bases_that_are_never_measured_get_no_warning_even_if_nobody_says_so():
    bits = np.random.default_rng(0).random((20_000, 1)) < 0.1
    result = escd.detect(Records.from_pennylane(bits, np.full(bits.shape, 2)), CHIP)
    assert result.warnings == result.unwatched == [] and list(result.ranges) == ["Z0"]


@pytest.mark.parametrize("on_alarm", ["track", "restart"])
@pytest.mark.parametrize(("healthy", "rate"), [(3000, 0.62), (20_000, 0.8)])
def test_the_repair_of_a_long_fault_is_no_alarm(healthy, rate, on_alarm):
    """The faint one fires so late that the other end has followed it."""
    records = coins(8, (0.5, healthy), (rate, 200_000), (0.5, 200_000))
    result = escd.detect(records, CHIP | {"on_alarm": on_alarm})
    assert set(story(result)) == {("Z0", "min", False)}
    assert result.alarms[-1].suspects[0].baseline == pytest.approx(0, abs=0.05)
    if on_alarm == "track":
        assert result.ranges["Z0"] == pytest.approx((-0.115, 0.115), abs=0.015)


def test_the_other_end_goes_back_if_it_has_followed_the_fault():
    records = coins(1, (0.5, 1000), (0.665, 300_000), (0.5, 100_000))
    monitor, tops = monitor_for(records, CHIP), []
    for stop in range(1000, 301_000, 2000):
        feed(monitor, records, stop)
        tops.append(monitor.ranges[2][1])
    assert min(tops) < 0 < tops[-1]
    assert story(escd.detect(records, CHIP)) == [("Z0", "min", False)]


def test_a_basis_that_is_first_measured_late_gets_its_range():
    rng = np.random.default_rng(9)
    phases = [(2, 0.02, 100_000), (0, 0.02, 30_000), (0, 0.2, 1000)]
    records = Records.concatenate(
        [Records.from_shots(rng.random((n, 1)) < rate, "XYZ"[b]) for b, rate, n in phases]
    )
    result = escd.detect(records, CHIP)
    assert story(result) == [("X0", "min", True)] and list(result.ranges) == ["X0", "Z0"]


def test_with_many_shots_a_setting_every_pauli_comes_to_be_watched():
    records = born.product_records(np.random.default_rng(10), 0.9 * np.eye(3), 150, shots=4000)
    early, late = escd.detect(records[:8000], CHIP), escd.detect(records, CHIP)
    assert "a range yet" in early.warnings[0] and len(early.ranges) < 16
    assert len(late.ranges) >= 30 and late.left_out == late.unwatched == late.alarms == []


def test_it_shows_what_it_cannot_yet_see():
    records = coins(11, ([0.5, 0.02], 600_000))
    monitor = monitor_for(records, CHIP)
    feed(monitor, records, 20)
    status = status_of(monitor)
    assert status.learning and len(status.unwatched) == 15
    assert not escd.detect(records[:20], CHIP).watched
    widths = []
    for stop in (300, 30_000, 600_000):
        feed(monitor, records, stop)
        status, shown = status_of(monitor), {each["name"]: each for each in summaries(monitor)}
        assert not (status.learning or status.unwatched) and shown["X0"]["min"] is None
        assert any("still wide" in each for each in status.findings) == (stop == 300)
        assert shown["Z0"].get("learning", False) == (stop < 600_000)
        widths.append(shown["Z0"]["max"] - shown["Z0"]["min"])
    assert widths[0] > 0.6 > widths[1] > 0.22 > widths[2] > 0.2


def test_what_is_never_measured_or_could_never_alarm_is_not_healthy():
    observables = {"pauli": "X0", "factor": 2}, {"pauli": "Z0", "tolerance": 1.5}
    records = coins(12, (0.5, 2000))
    monitor = monitor_for(records, auto(*observables))
    feed(monitor, records)
    status = status_of(monitor)
    assert status.unwatched == ["X0", "Z0"] and not status.learning
    assert "1 left out" in status.findings[0] and "rounds measured 'X0'" in status.findings[1]


def test_the_preset_has_neighbouring_detectors_and_yields_to_entries():
    records = coins(13, ([0.04] * 30, 20_000), ([0.07] * 30, 2000)).with_layout(detectors=True)
    result = escd.detect(records, CHIP | {"observables": [{"pauli": "Z0", "min": -0.5}]})
    singles, pairs = [f"Z{q}" for q in range(1, 30)], [f"Z{q} Z{q + 1}" for q in range(29)]
    assert list(result.ranges) == [*singles, *pairs, "mean Z", "parity Z"]
    assert re.search(r"mean Z rose from 4\.\d% to [67]", repr(result))


def test_an_entry_for_the_whole_mean_replaces_the_presets():
    means = [{"mean": "Z", "factor": 1.1}, {"mean": "Z", "qubits": [2, 0], "factor": 2}]
    result = escd.detect(coins(0, ([0.1] * 3, 1000)), CHIP | {"observables": means})
    assert [name for name in result.ranges if name[0] == "m"] == ["mean Z", "mean Z on 2, 0"]


def test_a_wrong_calibration_does_not_make_a_factor_too_tight():
    """The corrected value is above 1, so it has no distance from the end to multiply."""
    records = coins(14, (0.015, 200_000), (0.0165, 200_000))
    readout = {"shots": [2000], "ones": [40], "flips": True}
    result = escd.detect(records, auto({"pauli": "Z0", "factor": 1.5}, readout=readout))
    assert result.alarms == [] and 1 < result.ranges["Z0"][0] < 0.97 / 0.96


@pytest.mark.parametrize(
    ("document", "field", "words"),
    [
        ({}, "observables", "preset"),
        ({"preset": "fridge"}, "preset", "chip"),
        (CHIP | {"baseline": "automatic"}, "baseline", "use auto"),
        (CHIP | {"baseline": {"auto": True, "records": 5}}, "baseline", "either"),
        (CHIP | {"betting": "cbce", "on_alarm": "stop"}, "betting", "mixture"),
        (
            {"observables": [{"pauli": "Z0", "factor": 2}]},
            "observables[0].factor",
            "`baseline` to auto",
        ),
        (auto({"pauli": "Z0", "factor": 0.5}), "observables[0].factor", "1"),
        (auto({"pauli": "Z0", "factor": 2, "min": 0}), "observables[0].factor", "either"),
        (auto({"mean": "ZZ", "factor": 2}), "observables[0].mean", "'Z'"),
        (auto({"mean": "Z", "qubits": [5], "factor": 2}), "observables[0].qubits", "range"),
    ],
)
def test_a_mistake_is_named(document, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        escd.detect(coins(0, (0.5, 10)), document)
    assert refusal.value.field == field


def test_a_steady_baseline_of_few_settings_gives_a_fidelity_the_precision_of_its_shots():
    state, misses = 0.875 * born.density(TARGET) + 0.125 * np.eye(4) / 4, 0
    document = {
        "observables": [{"name": "f", "stabilizers": ["XY", "ZZ"], "tolerance": 0.02}],
        "baseline": {"records": 50_000, "risk": 0.2},
    }
    for seed in range(40):
        records = born.measure(np.random.default_rng(seed), state, 51, shots=1000)
        low, high = escd.detect(records, document).ranges["f"]
        assert high - low < 0.09
        misses += not low + 0.02 <= 0.90625 <= high - 0.02
    assert misses <= 8
