"""The planner against simulation, its warnings, and `escd plan`."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import escd
from escd._commands import app
from escd_core.monitor.monitor import Monitor
from escd_core.monitor.spec import MonitorSpec
from escd_core.planning.delays import expected_delays
from escd_core.planning.warnings import warnings_for
from escd_shared.records import Shape
from escd_studies.catalogue import simulate
from escd_studies.planner import planner
from escd_studies.summary import delays
from escd_studies.targets import ghz_fidelity
from tests.support.born import product_records

XX = [{"pauli": "XX", "max": 0}]
GHZ_HEALTH = [
    {"name": "parity", "pauli": "X0 X1 X2", "min": 0.6},
    {"name": "energy", "terms": [["IZZ", -1.0], ["Z1 Z2", -1.0]], "max": -1.5},
    {"name": "fidelity", "state": [0.70710678, 0, 0, 0, 0, 0, 0, 0.70710678], "min": 0.8},
    {"name": "pair", "matrix": [[1, 0], [0, -1]], "qubits": [2], "min": -0.2, "max": 0.2},
]


def monitor(observables, shape, alpha=1e-9):
    return Monitor(MonitorSpec(on_alarm="stop", observables=observables, alpha=alpha), shape)


@pytest.mark.parametrize(
    ("alpha", "simulated"),
    [
        (1e-3, {0.1: 639, 0.2: 419, 0.5: 164, 1: 62}),
        (1e-6, {0.2: 3880, 0.5: 642, 1: 161}),
        (1e-9, {0.2: 7000, 0.5: 1250, 1: 258}),
    ],
)
def test_xx_delays_are_near_an_independent_prototypes(alpha, simulated):
    for theta, delay in simulated.items():
        planned = escd.plan(
            XX, violation=theta, alpha=alpha, ensemble="local", evidence="shadow"
        ).delay_rounds
        assert 1 / 1.3 < planned / delay < 1.3


def test_lopsided_bounds_fidelities_and_sums_are_planned_within_a_factor_of_two():
    cells = list(planner())
    simulate(cells, 0, 12, lambda _: None)
    ratios = np.array([cell.planned / delays(cell.runs).mean() for cell in cells])
    assert ((ratios > 0.5) & (ratios < 2)).all()
    assert 1 / 1.2 < np.median(ratios) < 1.2


@pytest.mark.parametrize(("least", "value"), [(0, -0.1), (0.8, 0.6)])
def test_a_single_pauli_gets_credit_for_extra_shots(least, value):
    rng, observables = np.random.default_rng(0), [{"pauli": "Z0 Z1", "min": least}]
    planned = escd.plan(
        observables, violation=least - value, ensemble="local", alpha=1e-6, shots_per_setting=20
    )
    rounds = []
    for _ in range(15):
        pieces = (product_records(rng, [[0, 0, 1], [0, 0, value]], 1000, 20) for _ in range(100))
        monitor = {"observables": observables, "alpha": 1e-6, "on_alarm": "stop"}
        rounds.append(escd.detect(pieces, monitor).records / 20)
    assert 1 / 1.5 < planned.delay_rounds / np.mean(rounds) < 1.5
    assert planned.warnings == []


def test_the_worst_case_covers_a_cat_state_whose_terms_all_move_together():
    magnetisation = {"terms": [[f"Z{q}", 1 / 50] for q in range(50)], "max": 0.1}
    for evidence in ("auto", "shadow"):
        plan = escd.plan([magnetisation], violation=0.02, evidence=evidence)
        assert plan.delay_rounds < 5000 and 75_900 <= plan.worst_delay_rounds < 120_000


def test_cusum_is_planned_slower_than_sr_and_near_its_simulation():
    rng, rounds = np.random.default_rng(1), []
    for _ in range(30):
        records = product_records(rng, [[1, 0, 0], [0.3, 0, 0]], 12_000)
        rounds.append(
            escd.detect(
                records, {"observables": XX, "statistic": "cusum", "on_alarm": "stop"}
            ).records
        )
    sr, cusum = (
        escd.plan(XX, violation=0.3, ensemble="local", statistic=s) for s in ("sr", "cusum")
    )
    assert sr.delay_rounds < cusum.delay_rounds == pytest.approx(np.mean(rounds), rel=0.25)


def test_a_paulis_growth_is_near_its_kelly_rate():
    kelly = (1.6 * math.log(1.6) + 0.4 * math.log(0.4)) / 18
    assert expected_delays(monitor(XX, Shape(2)), 0.6).growth[0] == pytest.approx(kelly, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [1e-30, 1e-6, 0.99])
@pytest.mark.parametrize("size", [1e-20, 1, 1e30])
@pytest.mark.parametrize("shape", [Shape(1), Shape(200, "local", 20_000), Shape(64, "joint")])
def test_extreme_inputs_give_finite_delays_and_no_numpy_warning(alpha, size, shape):
    heavy = "Y" * shape.qubits
    observables = [
        {"terms": [[heavy, size]], "min": -size / 2, "max": size * 0.999, "weight": 1e-30},
        {"terms": [[heavy, size / 2], ["Z0", size / 2]], "max": 0, "weight": 1e30},
    ]
    if shape.ensemble == "joint":
        observables.append(ghz_fidelity(64, 0.5) | {"max": 0.9})
    watching = monitor(observables, shape, alpha)
    reach, weight = np.array([(side.reach, side.weight) for side in watching.sides]).T
    faint, gross = (expected_delays(watching, each) for each in (1e-30, reach))
    assert ((gross.typical >= 1) & (gross.typical <= faint.typical * 1.5)).all()
    assert np.isfinite([*faint, *gross]).all()
    assert (faint.typical[2:] <= 2.1 / (alpha * weight[2:]) + 1).all()
    assert not any("nan" in text or "inf " in text for text in warnings_for(watching, 1e30))


@pytest.mark.parametrize("alpha", [1e-3, 1e-9, 1e-30])
@pytest.mark.parametrize("rate", [None, 1e-2])
def test_a_weight_20_pauli_is_named_as_hopeless(alpha, rate):
    observables = [{"pauli": "Z0", "min": 0}, {"name": "heavy", "pauli": "X" * 20, "min": 0.5}]
    (warning,) = warnings_for(monitor(observables, Shape(20), alpha), rate)
    assert warning.startswith("'heavy' could not raise a true alarm in any practical time")


def test_frequent_false_alarms_are_warned_of_in_rounds_not_records():
    (warning,) = warnings_for(monitor(XX, Shape(2, "local", 10), 1e-3), 4000)
    assert "every 2.5 seconds" in warning
    assert "9.6e-10" in warning


@pytest.mark.parametrize(
    ("observables", "shape", "alpha", "rate"),
    [
        (GHZ_HEALTH, Shape(3), 1e-9, 2000),
        (GHZ_HEALTH, Shape(3, "joint"), 1e-9, 2000),
        (XX, Shape(2), 1e-3, None),
        ([{"pauli": f"Z{q} Z{q + 1}", "min": 0} for q in range(200)], Shape(201), 1e-3, None),
        ([ghz_fidelity(64, 0.9)], Shape(64, "joint"), 1e-9, 100),
    ],
)
def test_reasonable_monitors_get_no_warning(observables, shape, alpha, rate):
    assert warnings_for(monitor(observables, shape, alpha), rate) == []


@pytest.mark.parametrize("alpha", [1e-3, 1e-9])
@pytest.mark.parametrize(
    ("observable", "suits"),
    [
        ({"pauli": "Z0 Z9", "min": 0.5}, "local"),
        ({"pauli": "XXXXXX", "min": 0.5}, "joint"),
        (ghz_fidelity(8, 0.9), "joint"),
    ],
)
def test_the_ensemble_that_suits_does_not_depend_on_alpha(observable, suits, alpha):
    plan = escd.plan([observable], violation=0.1, alpha=alpha)
    assert plan.ensemble == plan.recommended_ensemble == suits


def test_an_ensemble_that_cannot_be_used_is_shown_with_its_reason():
    plan = escd.plan([ghz_fidelity(32, 0.9)], violation=0.2)
    assert [each.ensemble for each in plan.ensembles if each.refused] == ["local"]
    with pytest.raises(escd.InputError, match="joint stream"):
        escd.plan([ghz_fidelity(32, 0.9)], violation=0.2, ensemble="local")


def test_a_violation_that_no_state_reaches_is_refused():
    with pytest.raises(escd.InputError, match=r"violation: .* at most 1"):
        escd.plan(XX, violation=1.5)


def test_times_count_rounds_of_several_shots():
    plan = escd.plan(XX, violation=0.5, rate=4000, shots_per_setting=10, alpha=1e-8)
    assert plan.delay_seconds == pytest.approx(plan.delay_rounds / 400)
    assert plan.false_alarm_seconds == pytest.approx(1e8 / 400)
    assert plan.alpha_for_one_false_alarm_a_month == pytest.approx(1 / (400 * 30 * 24 * 3600))


def command(*arguments):
    return CliRunner().invoke(app, ["plan", *map(str, arguments)], catch_exceptions=False)


@pytest.mark.parametrize("flag", [[], ["--monitor"], ["--observables"]])
def test_the_command_takes_the_monitors_alpha_unless_told_another(tmp_path, flag):
    path = tmp_path / "monitor.json"
    path.write_text(json.dumps({"stream": "demo", "observables": GHZ_HEALTH, "alpha": 1e-7}))
    for extra, alpha in (([], 1e-7), (["--alpha", 1e-12], 1e-12)):
        result = command(*flag, path, "--violation", 0.3, "--qubits", 3, "--json", *extra)
        expected = escd.plan(GHZ_HEALTH, violation=0.3, alpha=alpha)
        assert json.loads(result.stdout) == expected.model_dump()


def test_the_command_prints_times_and_warns_on_standard_error(tmp_path):
    path = tmp_path / "monitor.yaml"
    path.write_text("betting: cbce\nobservables:\n- {name: '[red]xx', pauli: XX, max: 0}\n")
    result = command(path, "--violation", 0.5, "--rate", 4000, "--alpha", 1e-3)
    assert "local (recommended): 192 rounds or 0.048 s" in result.stdout
    assert "[red]xx" in result.stdout
    assert "use alpha 9.6e-11" in result.stdout
    assert "every 0.25 seconds" in result.stderr
    assert "the plan is for mixture betting" in result.stderr


@pytest.mark.parametrize("files", [[], ["a.json", "--monitor", "b.json"]])
def test_the_command_needs_exactly_one_file(files):
    with pytest.raises(escd.InputError, match="one file"):
        command(*files, "--violation", 1)


@pytest.mark.parametrize("baseline", ["auto", {"records": 10_000}], ids=str)
@pytest.mark.parametrize(
    ("healthy", "value", "changed", "violation"),
    [({"tolerance": 0.1}, 0.0, -0.25, 0.15), ({"factor": 1.5}, 0.96, 0.85, 0.09)],
)
def test_a_plan_counts_the_width_of_a_learned_range(baseline, healthy, value, changed, violation):
    observables, found = [{"pauli": "Z0"} | healthy], []
    for seed in range(7):
        rng, phases = (
            np.random.default_rng(seed),
            ((value, 10_000), (changed, 60_000), (value, 60_000)),
        )
        records = [product_records(rng, [[0, 0, z]], rounds) for z, rounds in phases]
        watched = {"observables": observables, "baseline": baseline, "on_alarm": "track"}
        (alarm,) = escd.detect(records, watched).alarms
        found.append((alarm.record - 10_000, alarm.resolved_record - 70_000))
    asked = {"violation": violation, "healthy_value": value, "ensemble": "local"}
    plan = escd.plan(observables, baseline=baseline, healthy_records=10_000, **asked)
    ratios = [plan.delay_rounds, plan.recovery_rounds] / np.median(found, axis=0)
    assert ((ratios > 0.6) & (ratios < 1.6)).all()
    known = escd.plan(observables, baseline={"records": 10**9}, **asked)
    assert plan.delay_rounds > 1.7 * known.delay_rounds


def test_a_plan_says_what_cannot_be_found_or_resolved(tmp_path):
    hidden = escd.plan([{"pauli": "Z0", "tolerance": 0.1}], violation=0.02, healthy_records=1000)
    assert "would not be found" in hidden.warnings[-1] and hidden.delay_rounds > 1e8
    assert escd.plan([{"pauli": "Z0", "min": 1}], violation=0.1).recovery_rounds is None
    with pytest.raises(escd.InputError, match="healthy_value: no state"):
        escd.plan(preset="chip", violation=0.1, healthy_value=2)
    (file := tmp_path / "chip.json").write_text('{"preset": "chip"}')
    options = ["--violation", "0.2", "--qubits", "20", "--healthy-records", "200000"]
    printed = CliRunner().invoke(app, ["plan", str(file), *options], catch_exceptions=False)
    assert "to resolve" in printed.stdout and "200,000 healthy records" in printed.stderr


def test_each_learned_range_takes_its_own_healthy_value():
    watched = [{"name": name, "pauli": "X0 X1", "factor": 2} for name in "ab"]

    def planned(value):
        return escd.plan(watched, violation=0.1, healthy_value=value)

    both = planned({"a": 0.8, "b": 1.01})  # an estimate may lie beyond the spectrum
    assert (both.observable, both.delay_rounds) == ("a", planned(0.8).delay_rounds)
    for value, said in ((None, "holds every state"), ({"c": 1}, "no observable is named 'c'")):
        with pytest.raises(escd.InputError, match=f"healthy_value: .*{said}"):
            planned(value)
