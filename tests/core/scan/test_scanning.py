import pickle
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import escd
from escd_shared import batch
from escd_studies import scan as study
from escd_studies.cell import Seed
from tests.support import born
from tests.support.surface_code import drifting_detectors

INPUTS = Path(__file__).parents[2] / "library" / "inputs"


def coins(seed, rates, width=1):
    rates = np.asarray(rates, float).reshape(len(rates), -1)
    return escd.Records.from_shots(np.random.default_rng(seed).random((len(rates), width)) < rates)


def stepped(*phases):
    return np.concatenate([np.full((count, *np.shape(rate)), rate) for rate, count in phases])


def only(found, name):
    return [each for each in found.changes if each.observable == name]


@pytest.mark.parametrize("data", study.DATA)
def test_steady_data_are_seldom_flagged_and_brackets_hold(data):
    found = study.validity(data, 0.2, seed=1, runs=15)
    assert found.steady_flagged <= 0.2 >= found.a_bracket_missed
    assert found.change_found > 0.7


@pytest.mark.parametrize(
    ("shape", "rise"),
    [
        ("a step in the middle", 0.0148),
        ("a step at 95%", 0.049),
        ("a burst over 1%", 0.135),
        ("a ramp", 0.031),
        ("3 periods of a sine", 0.041),
        ("40 periods of a sine", 0.041),
    ],
)
def test_each_shape_is_found_in_half_the_runs(shape, rise):
    rngs = [Seed(2, run).generator(0) for run in range(20)]
    runs = (rng.random(study.SHOTS) < study.RATE + rise * study.SHAPES[shape](rng) for rng in rngs)
    assert sum(map(study.is_found, runs)) >= 10


@pytest.mark.parametrize("given", [True, False])
@pytest.mark.parametrize(
    ("name", "bad", "slack"),
    [
        ("ising-steady.npz", (0, 0), 0),
        ("ising-bad-middle.npz", (15_000, 20_000), 300),
        ("ising-bad-start.npz", (0, 5000), 300),
        ("ising-grouped.json", (15_000, 20_000), 0),
    ],
)
def test_a_bad_stretch_of_an_energy(name, bad, slack, given):
    found = escd.scan(INPUTS / name, INPUTS / "ising.json" if given else None)
    ends = [end for end in bad if end]
    assert (found.changed, found.p_value < 0.01, found.oscillations) == (any(bad), any(bad), [])
    assert [each.record for each in found.events] == pytest.approx(ends, abs=slack)
    assert all(each.earliest < ends[each.event] < each.latest for each in found.changes)
    good = np.ones(30_000, bool)
    good[slice(*bad)] = False
    assert (found.usual != good).sum() <= slack * len(ends)
    for each in found.segments if given else ():
        assert each.value == pytest.approx(-4.5 if good[each.start + slack] else -3.4, abs=0.15)


def test_a_faint_burst_of_all_qubits_is_found_by_their_mean():
    found = escd.scan(escd.read_records(INPUTS / "burst.npz", bases="Z"))
    first = found.events[0]
    assert (first.changes[0].observable, first.qubits) == ("mean Z", tuple(range(40)))
    assert first.record == pytest.approx(12_000, abs=20)
    assert not found.usual[12_020:12_200].any() and found.usual.mean() > 0.85


def test_a_surface_codes_bad_patch_is_named_once():
    events, risen, touched = drifting_detectors(20_000, distance=5, rounds=8)
    found = escd.scan(escd.Records.from_shots(events).with_layout(detectors=True))
    (event,) = found.events
    assert len(risen.intersection(event.qubits)) >= 0.9 * len(risen) > 20
    assert touched.issuperset(event.qubits)
    assert "the rate of D" in repr(found)


def test_one_qubits_step_is_one_event_at_its_very_record_with_the_means_of_each_side():
    rates = stepped(([0.1, 0.0, 0.3], 70_013), ([0.1, 1.0, 0.3], 30_000))
    records = coins(1, rates, 3).with_layout(physical_qubits=[7, 41, 9])
    found = escd.scan(records, first_index=1000)
    (event,) = found.events
    assert (event.record, event.qubits, event.changes[0].observable) == (71_013, (41,), "Z1")
    assert {each.observable for each in found.changes} == {
        "Z1",
        "Z0 Z1",
        "Z1 Z2",
        "parity Z",
        "mean Z",
    }
    values = 1 - 2.0 * records.outcomes
    for name, own in (("Z0 Z1", values[:, 0] * values[:, 1]), ("mean Z", values.mean(axis=1))):
        (change,) = only(found, name)
        assert (change.before, change.after) == pytest.approx(
            (own[256 * (name == "mean Z") : 70_013].mean(), own[70_013:].mean())
        )
        assert change.after_stderr == pytest.approx(own[70_013:].std() / 30_000**0.5, rel=0.01)
    assert [each.stretches for each in found.levels] == [[(1000, 71_013)], [(71_013, 101_013)]]
    assert found.usual_stretches == [] and found.at_level(0).sum() == 70_013
    assert "device qubit 41" in repr(found)


def test_changes_of_two_qubits_at_different_times_stay_apart():
    rates = stepped(([0.1, 0.1], 9000), ([0.2, 0.1], 1500), ([0.2, 0.2], 9000))
    events = escd.scan(coins(2, rates, 2), ["Z0", "Z1"]).events
    assert [(e.qubits, pytest.approx(e.record, abs=150)) for e in events] == [
        ((0,), 9000),
        ((1,), 10_500),
    ]


def test_a_correlation_alone_is_seen_in_a_pair_only_if_it_is_near_or_coupled():
    bits = np.random.default_rng(3).integers(0, 2, (4000, 13))
    bits[2000:, 9] = bits[2000:, 2]
    wide = escd.Records.from_shots(bits)
    for records in (escd.Records.from_shots(bits[:, :12]), wide.with_layout(couplings=[(2, 9)])):
        assert [each.observable for each in escd.scan(records).changes] == ["Z2 Z9"]
    assert not escd.scan(wide).changed


@pytest.mark.parametrize("ensemble", ["local", "joint"])
@pytest.mark.parametrize("shots", [1, 20])
def test_every_form_has_its_dense_value_on_each_side(ensemble, shots):
    rng = np.random.default_rng(shots)
    first, second = (born.random_state(rng, 2) for _ in range(2))
    states = born.density(first), 0.4 * born.density(second) + 0.15 * np.eye(4)
    rounds = 6000 if (ensemble, shots) == ("local", 1) else 600
    records = [born.measure(rng, each, rounds, ensemble, shots) for each in states]
    terms = [["XY", 0.7], ["YI", -1.2], ["ZZ", 0.4], ["II", 3]]
    matrices = {"sum": SparsePauliOp.from_list(terms).to_matrix(), "fidelity": states[0]}
    truth = {name: [np.trace(m @ each).real for each in states] for name, m in matrices.items()}
    asked = [{"name": "sum", "terms": terms}, {"name": "fidelity", "state": first}]
    if ensemble == "local" and shots > 1:
        asked.append({"name": "purity", "purity": [0, 1]})
        truth["purity"] = [np.trace(each @ each).real for each in states]
    found = escd.scan(records, asked)
    assert only(found, "fidelity") and (len(asked) < 3 or only(found, "purity"))
    for change in found.changes:
        assert change.earliest < rounds * shots < change.latest
        before, after = truth[change.observable]
        assert abs(change.before - before) < 4 * change.before_stderr < 1.5
        assert abs(change.after - after) < 4 * change.after_stderr < 1.5


def test_a_purity_of_single_shots_and_its_refusal_of_fixed_bases():
    rng, asked = np.random.default_rng(5), [{"name": "p", "purity": [0]}]
    parts = [born.product_records(rng, [[0, r, 0]], n) for r, n in ((1, 10_001), (0, 10_002))]
    (change,) = escd.scan(parts, asked).changes
    assert (change.before, change.after) == pytest.approx((1, 0.5), abs=0.1)
    with pytest.raises(escd.InputError, match="drawn at random"):
        escd.scan(coins(1, [0.1] * 100), asked)


def test_results_do_not_depend_on_the_pieces(monkeypatch):
    monkeypatch.setattr("escd._packed.rounds_at_once", lambda _shape: 7001)
    records = escd.read_records(INPUTS / "ising-bad-middle.npz")
    asked = [{"mean": "X"}, {"purity": [0]}, {"terms": [["ZZII", 1], ["IIXI", 0.5]]}]
    whole = escd.scan(records, asked)
    assert whole.changed and whole == escd.scan(records.split(333), asked)
    assert pickle.loads(pickle.dumps(whole)) == whole


def test_chosen_bases_of_unlike_qubits_do_not_move_the_mean():
    """Qubit 0 reads 1, and is measured in Z only at first."""
    recipes = np.full((6000, 4), 2)
    recipes[3000:, 0] = 0
    bits = np.zeros_like(recipes)
    bits[:, 0] = 1
    assert not escd.scan(escd.Records.from_pennylane(bits, recipes)).changed


@pytest.mark.parametrize("sizes", [[1000] * 6, [900, 1100, 1000, 1000, 700, 1300]])
def test_counts_are_bracketed_by_whole_circuits(sizes):
    ones = [0, 0, 0, 500, *sizes[4:]]
    counts = [("Z", {"0": size - k, "1": k}) for size, k in zip(sizes, ones, strict=True)]
    whole, apart = escd.Records.from_counts(counts), [escd.Records.from_counts([c]) for c in counts]
    for records in (whole, apart, batch.decode(batch.encode(whole, 0))):
        changes = escd.scan(records).changes
        assert changes and all(c.earliest <= 3000 and c.latest >= 4000 for c in changes)


def test_shots_in_order_are_followed_within_their_round():
    records = escd.Records.from_shots(["0"] * 13_000 + ["1"] * 7000, "Z", 10_000)
    (change,) = escd.scan(records).changes
    assert (change.record, change.latest - change.earliest < 50) == (13_000, True)


@pytest.mark.parametrize(
    "records",
    [
        escd.Records.from_counts([("Z", {"0": 5000, "1": 5000})]),
        escd.Records.from_shots(["0"]),
        escd.Records.from_shots(["0", "1"] * 3),
    ],
)
def test_too_little_is_not_called_steady(records):
    found = escd.scan(records)
    assert (found.changed, found.p_value, found.unwatched) == (False, 1, ["Z0"])
    assert repr(found).startswith("Nothing could be tested")


def test_what_was_not_measured_is_unwatched_but_a_basis_of_each_is_not():
    asked = [{"each": "qubit"}, "X0 X1", {"name": "half", "terms": [["ZZ", 1], ["YY", 1]]}]
    assert escd.scan(coins(1, [0.1] * 2000, 2), asked).unwatched == ["X0 X1", "half"]


@pytest.mark.parametrize(
    ("rate", "width", "name", "tolerance"),
    [(0, 1, "Z0", 0), (0.3, 1, "Z0", 0), (0.02, 1, "Z0", 0.05), (0.05, 20, "mean Z", 0)],
)
def test_the_step_that_it_would_have_found_is_about_right(rate, width, name, tolerance):
    steady = escd.scan(coins(0, [rate] * 2000, width), tolerance=tolerance)
    step = steady.smallest_steps[name]
    assert not steady.changed and f"{step:.2g}" in repr(steady)
    found = [
        sum(
            escd.scan(
                coins(seed, stepped((rate, 1000), (rate + size / 2, 1000)), width),
                None,
                0.01,
                tolerance,
            ).changed
            for seed in range(20)
        )
        for size in (step, tolerance + (step - tolerance) / 2)
    ]
    assert found[0] >= 15 and found[1] <= 10


def test_a_tolerance_passes_over_wander_and_keeps_a_larger_step():
    wander = np.repeat(np.random.default_rng(1).choice([0.1, 0.15], 20), 5000)
    assert escd.scan(coins(1, wander)).changed
    assert not escd.scan(coins(1, wander), tolerance=0.1, risk=0.3).changed
    wander[60_000:70_000] += 0.2
    found = escd.scan(coins(1, wander), tolerance=0.1)
    assert [each.record for each in found.changes] == pytest.approx([60_000, 70_000], abs=200)
    assert found.usual.mean() == pytest.approx(0.9, abs=0.005)


@pytest.mark.parametrize("name", ["ising-bad-middle.npz", "ising-grouped.json"])
def test_a_sums_tolerance_is_on_the_sum(name):
    small, large = (
        escd.scan(INPUTS / name, INPUTS / "ising.json", tolerance=t) for t in (0.1, 1.2)
    )
    assert (len(small.changes), large.changed) == (2, False)


def test_a_burst_with_one_proved_end_still_ends():
    ended = 0
    for seed in range(30):
        found = escd.scan(coins(seed, stepped((0.1, 9000), (0.21, 300), (0.1, 9000))))
        if len(found.changes) == 1:
            ended += 0.95 < found.usual.mean() < 1
            assert abs(found.changes[0].after - found.changes[0].before) > 0.1
    assert ended >= 3


@pytest.mark.parametrize(
    ("period", "swing"), [(9000, 0.1), (517.3, 0.04), (517.3, 0.5), (21.7, 0.5)]
)
def test_an_oscillation_is_one_finding_with_its_period(period, swing):
    found = escd.scan(
        coins(1, 0.3 + swing / 2 * np.sin(2 * np.pi * np.arange(100_000) / period + 1))
    )
    (wave,) = found.oscillations
    assert (wave.period, wave.swing) == (
        pytest.approx(period, rel=0.01),
        pytest.approx(2 * swing, rel=0.2),
    )
    assert (found.changed, found.changes, found.usual.all()) == (True, [], True)


def test_a_step_and_two_oscillations_are_told_apart():
    time = 2 * np.pi * np.arange(100_000)
    rates = (
        stepped((0.3, 60_000), (0.4, 40_000))
        + 0.05 * np.sin(time / 700)
        + 0.03 * np.cos(time / 1900)
    )
    found = escd.scan(coins(1, rates))
    assert [each.period for each in found.oscillations] == pytest.approx([700, 1900], rel=0.01)
    assert [each.record for each in found.changes] == pytest.approx([60_000], abs=400)


def test_steps_bursts_and_random_walks_are_no_oscillations():
    rng = np.random.default_rng(4)
    walks = [0.5 + rng.normal(0, 7e-4, 30_000).cumsum() for _ in range(15)]
    others = [
        stepped((0.1, n), (0.9, m), (0.1, 9000)) for n, m in ((1, 9000), (9000, 9000), (500, 300))
    ]
    found = [escd.scan(coins(1, rates)) for rates in walks + others]
    assert all(each.changes and not each.oscillations for each in found)


@pytest.mark.parametrize(
    "given",
    [
        {"risk": 0},
        {"risk": 1},
        {"tolerance": -1},
        {"tolerance": np.nan},
        {"observables": []},
        {"observables": ["Z5"]},
    ],
)
def test_bad_arguments_are_named(given):
    with pytest.raises(escd.InputError, match=f"^{next(iter(given))}"):
        escd.scan(coins(1, [0.1] * 10), **given)


def test_no_records_and_mixed_shapes_are_refused():
    one, two = (coins(1, [0.1] * 10, width) for width in (1, 2))
    for records, cause in ((one[:0], "none"), ([one, two], "after earlier ones")):
        with pytest.raises(escd.InputError, match=cause):
            escd.scan(records)
