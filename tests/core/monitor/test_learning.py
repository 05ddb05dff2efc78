"""Learned ranges hold the truth, are no wider than they must be, and say when they are poor."""

import numpy as np
import pytest
from scipy.stats import beta

import escd
from escd import Records
from escd_core.monitor.events import Raised
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.monitor.status import healthy_range
from escd_shared.layout import Layout
from escd_studies.dense_states import WhiteNoise, ghz
from escd_studies.stabilizer_states import FlippedStabilizers
from escd_studies.targets import ghz_fidelity
from tests.support import born
from tests.support.api import BROKEN, HEALTHY, two_qubit_records
from tests.support.engine import feed, monitor_for, restored_at

TARGET = born.random_state(np.random.default_rng(0), 2)
CASES = {
    "pauli": ({"pauli": "XXX"}, WhiteNoise(ghz(3), 0.9, 1), 0.9, 0.25),
    "pauli, shots": ({"pauli": "ZZI"}, WhiteNoise(ghz(3), 0.99, 20), 0.99, 0.02),
    "one basis": ({"terms": [["ZZI", 1], ["IZZ", 1]]}, WhiteNoise(ghz(3), 0.8, 20), 1.6, 0.2),
    "fidelity": ({"state": TARGET}, WhiteNoise(TARGET, 0.8, 5), 0.85, 0.15),
    "joint": (
        {"stabilizers": ghz_fidelity(8, 0)["stabilizers"]},
        FlippedStabilizers.ghz(8, 0.9),
        0.9,
        0.12,
    ),
}


def watching(observable, **options):
    return {"observables": [observable], "baseline": {"records": 4000}} | options


@pytest.mark.parametrize("evidence", ["auto", "shadow"])
@pytest.mark.parametrize("case", CASES)
def test_the_risk_holds(case, evidence):
    (observable, state, truth, widest), rng = CASES[case], np.random.default_rng(1)
    baseline = {"records": 2000 * state.shape.shots_per_setting, "risk": 0.2}
    spec = MonitorSpec(
        observables=[observable | {"tolerance": 0}], baseline=baseline, evidence=evidence
    )
    monitor, ends = Monitor(spec, state.shape), []
    for _ in range(60):
        monitor.begin(0)
        feed(monitor, state.measure(rng, 2000))
        ends.append(healthy_range(monitor, 0))
    low, high = np.array(ends).T
    assert np.mean((truth < low) | (high < truth)) <= 0.2
    assert evidence == "shadow" or np.median(high - low) < widest


@pytest.mark.parametrize("ones", [0, 3, 1500])
def test_a_paulis_interval_holds_the_exact_one_and_is_hardly_wider(ones):
    bits = np.random.default_rng(2).permutation(np.arange(4001) < ones)[:, None]
    result = escd.detect(
        Records.from_shots(bits, "Z"), watching({"pauli": "Z0", "tolerance": 0.05})
    )
    seen, (low, high) = int(bits[:4000].sum()), result.ranges["Z0"]
    exact = 1 - 2 * beta.isf(5e-4, seen + 1, 4000 - seen)
    assert 1 < (1 - seen / 2000 - (low + 0.05)) / (1 - seen / 2000 - exact) + 1e-3 < 1.25
    assert high >= 1 - seen / 2000 + 0.05 - 1e-12


def test_no_record_serves_both_the_baseline_and_the_watch():
    bits = np.random.default_rng(3).random((9000, 1)) < np.repeat([0.1, 0.9, 0.1], 3000)[:, None]
    records, observable = Records.from_shots(bits, "Z"), {"pauli": "Z0", "tolerance": 0.1}
    stretch = watching(observable, baseline={"start": 1000, "stop": 3000})
    ranges = escd.detect(records, stretch).ranges
    fixed = {"observables": [{"pauli": "Z0", "min": ranges["Z0"][0], "max": ranges["Z0"][1]}]}
    for start in (3000, 4000):
        (learned,), (given,) = (
            escd.detect(records, m | {"start": start}).alarms for m in (stretch, fixed)
        )
        assert (learned.record, learned.log_statistic) == (
            given.record,
            pytest.approx(given.log_statistic),
        )
    assert escd.detect(records, stretch | {"start": 6000}).alarms == []
    first = watching(observable, baseline={"records": 2000}, start=1000)
    assert escd.detect(records, first).ranges == ranges
    with pytest.raises(escd.InputError, match="start: watching must begin after the baseline"):
        escd.detect(records, stretch | {"start": 2999})
    with pytest.raises(escd.InputError, match=r"baseline\.start: the records begin later"):
        escd.detect(records[2000:], stretch, first_index=2000)


def test_what_the_baseline_never_measured_is_left_out_and_counted():
    records = Records.from_shots(np.random.default_rng(4).random((5000, 3)) < 0.2, "ZZX")
    observables = [{"each": "qubit", "tolerance": 0.1}, {"each": "edge", "tolerance": 0.1}]
    result = escd.detect(records, watching(None, observables=observables))
    assert list(result.ranges) == ["X0", "Z1", "Z2", "X0 Z1", "Z1 Z2"]
    assert len(result.left_out) == 22
    assert result.warnings == [
        "22 left out and not watched: 'Y0', 'Z0', 'X1' and 19 more. "
        "The baseline never measured them"
    ]
    with pytest.raises(escd.InputError, match="baseline: it left nothing to watch"):
        escd.detect(records, watching({"pauli": "Y0", "tolerance": 0.1}))


@pytest.mark.parametrize(
    ("observable", "options", "source"),
    [
        ({"purity": [0, 1], "tolerance": 0.05}, {"baseline": {"records": 400}}, "baseline"),
        (
            {"pauli": "Z1", "max": 0.97},
            {"readout": {"shots": [200, 200], "ones": [4, 4], "flips": True}},
            "calibration",
        ),
    ],
)
def test_a_range_that_uncertainty_widens_past_every_state_is_warned_of(observable, options, source):
    records = born.product_records(np.random.default_rng(6), [[0, 0, 0.7], [0.5, 0, 0]], 1000)
    observables = [{"pauli": "Z0", "min": 0}, observable | {"name": "wide"}]
    result = escd.detect(records, {"observables": observables} | options)
    assert result.left_out == ["wide"]
    start = f"1 left out and not watched: 'wide'. With the uncertainty of the {source},"
    assert [each for each in result.warnings if each.startswith(start)]


@pytest.mark.parametrize(
    ("rates", "tolerance", "words"),
    [
        ([0.2, 0.2], 0.005, "uncertain by up to ±0.05"),
        ([0.2, 0.3], 0.1, "halves disagree on 'Z0'"),
        ([0.2], 0.1, "end before the baseline"),
    ],
)
def test_a_poor_baseline_is_warned_of(rates, tolerance, words):
    bits = np.random.default_rng(5).random((2000 * len(rates), 1)) < np.repeat(rates, 2000)[:, None]
    result = escd.detect(
        Records.from_shots(bits, "Z"), watching({"pauli": "Z0", "tolerance": tolerance})
    )
    *others, unwatched = result.warnings
    (warning,) = others or [unwatched]
    assert words in warning.replace("0.049", "0.05")


def names(observables, couplings=()):
    spec = MonitorSpec(observables=[each | {"min": 0} for each in observables])
    shape = Records.from_shots(["0000"]).shape
    return [
        each.name
        for each in Monitor(spec, shape, StreamFacts(Layout(couplings=couplings))).observables
    ]


def test_each_stands_for_the_paulis_of_qubits_and_edges():
    assert names([{"each": "qubit", "qubits": [2]}, {"pauli": "Y2"}]) == ["X2", "Z2", "Y2"]
    assert names([{"each": "edge"}])[::9] == ["X0 X1", "X1 X2", "X2 X3"]
    assert names([{"each": "edge"}], [(0, 3), (1, 2)])[1::9] == ["X0 Y3", "X1 Y2"]
    assert names([{"each": "edge", "qubits": [0, 3]}], [(0, 3), (1, 2)])[::9] == ["X0 X3"]
    assert names([{"each": "edge", "edges": [[2, 0], [0, 2]]}], [(0, 3)])[::9] == ["X0 X2"]


@pytest.mark.parametrize(
    ("monitor", "words"),
    [
        (
            watching({"pauli": "Z0", "tolerance": 0.1}, baseline=None),
            r"tolerance: it is measured from a baseline",
        ),
        (watching({"pauli": "Z0", "tolerance": 0.1, "min": 0}), "tolerance: give either"),
        (watching({"pauli": "Z0", "tolerance": 2}), "tolerance: no state can leave"),
        (watching({"pauli": "Z0", "tolerance": -1}), "tolerance"),
        (
            watching({"each": "edge", "edges": [[0, 2]], "min": 0}),
            r"observables\[0\].edges: \[0, 2\]",
        ),
        (watching({"each": "qubit", "name": "q", "min": 0}), "named by their labels"),
        (watching({"each": "qubit", "edges": [[0, 1]], "min": 0}), "it goes with"),
        (watching({"pauli": "Z0", "min": 0}, baseline={"start": 5}), "both `start` and `stop`"),
        (watching({"pauli": "Z0", "min": 0}, baseline={"start": 5, "stop": 5}), "above start"),
        (watching({"pauli": "Z0", "min": 0}, start="2026-01-01T00:00Z"), "only a verifier knows"),
        (watching({"pauli": "Z0", "min": 0}, on_alarm="track", betting="cbce"), "use mixture"),
    ],
)
def test_refusals(monitor, words):
    with pytest.raises(escd.InputError, match=words):
        escd.detect(Records.from_shots(["00"] * 10), monitor)


@pytest.mark.parametrize("baseline", [{"records": 9000}, {"start": 2501, "stop": 9000}], ids=str)
@pytest.mark.parametrize("options", [{}, {"on_alarm": "restart", "holdoff": 700}], ids=str)
def test_a_given_range_is_watched_during_a_baseline_and_disturbs_no_learning(baseline, options):
    records = two_qubit_records(5, (HEALTHY, 2001), (BROKEN, 7500), (HEALTHY, 3000))
    given = [{"pauli": "Y0", "min": 0.5}, {"purity": [1], "min": 0.6}]
    learned = [{"pauli": "X1", "tolerance": 0.2}, {"purity": [1], "tolerance": 0.01}]
    document = {"observables": learned + given, "baseline": baseline} | options
    both = escd.detect(records, document)
    alone = escd.detect(records, {"observables": given} | options)
    early = [[each.record for each in run.alarms if each.record < 9000] for run in (both, alone)]
    assert early[0] == early[1] != []
    assert options or [each.resolved_by for each in both.alarms] == ["recovery"]
    unwatched = escd.detect(records, {"observables": learned, "baseline": baseline})
    assert both.ranges == unwatched.ranges and len(both.ranges) == 2

    events, _ = restored_at([*range(333, len(records), 1111), len(records)], records, document)
    assert [e.record for e in events if isinstance(e, Raised)] == [a.record for a in both.alarms]
    short = escd.detect(records[:5000], document)
    assert (short.watched, short.unwatched) == (True, ["X1", "observables[1]"])
    assert "'X1', 'observables[1]' went unwatched" in short.warnings[-1]


def test_a_baseline_whose_end_was_skipped_makes_do_with_what_it_read():
    records = two_qubit_records(5, (HEALTHY, 9000), (BROKEN, 1000))
    document = {"observables": [{"pauli": "Y0", "tolerance": 0.2}], "baseline": {"records": 5000}}
    monitor = monitor_for(records, document)
    feed(monitor, records, 2000)
    monitor.skip_to(8000)
    (alarm,) = feed(monitor, records)
    assert alarm.suspects[0].changepoint == pytest.approx(9000, abs=20)
