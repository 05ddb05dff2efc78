"""Different circuits are never mixed, and no circuit or shot is left out, whatever the verb."""

import json

import numpy as np
import pytest

import escd
from escd import Records
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, put, saved

RNG = np.random.default_rng


def read(name, **options):
    return escd.read_records(INPUTS / name, bases="Z", **options)


def prepared(rng, state, shots, error=0.02):
    return (rng.random((shots, len(state))) < error) ^ np.array(state, bool)


def counts(bits):
    strings, totals = np.unique(
        ["".join("01"[int(b)] for b in s[::-1]) for s in bits], return_counts=True
    )
    return dict(zip(strings.tolist(), totals.tolist(), strict=True))


def test_steady_jobs_of_two_circuits_are_steady_to_every_verb():
    records = read("jobs.csv")
    assert escd.detect(records, {"preset": "chip"}).alarms == []
    assert not escd.scan(records).changed
    assert [e.mean for e in escd.estimate(records, ["Z0", "Z2"])] == pytest.approx(
        [0.96, -0.96], abs=0.03
    )
    first = {"observables": [{"pauli": "Z0", "min": 0}]}
    for verb in (escd.detect, escd.estimate, escd.scan):
        with pytest.raises(InputError, match=r"first alone.*--circuits"):
            verb(records, first)
    assert escd.detect(read("jobs.csv", circuits="side-by-side"), first).alarms == []


def test_circuits_of_unequal_totals_lose_no_shot():
    rows = np.loadtxt(INPUTS / "unequal.csv", str, delimiter=",", skiprows=1)
    true = [np.mean([1 - 2 * int(b[-1]) for b in rows[rows[:, 1] == c, 2]]) for c in "01"]
    records = read("unequal.csv")
    assert [each.mean for each in escd.estimate(records, ["Z0", "Z2"])] == pytest.approx(true)
    unmeasured = escd.estimate(read("unequal.csv", circuits="side-by-side"), ["X0", "Y0"])
    assert unmeasured == escd.estimate(
        Records.from_shots(records.outcomes).with_layout(**records.layout.known()), ["X0", "Y0"]
    )
    found = escd.scan(records)
    (event,) = found.document()["events"]
    assert (event["record"], event["place"], found.unwatched) == (
        5000,
        "circuit 1, qubits 0, 1",
        [],
    )
    alarms = escd.detect(records, {"preset": "chip"}).alarms
    assert 5000 < min(each.record for each in alarms) < 5300


def test_an_empty_or_constant_job_column_says_nothing(tmp_path):
    text = (INPUTS / "empty-job-column.csv").read_text()
    for content in (text, text.replace(",,", ",7,")):
        found = escd.scan(escd.read_records(put(tmp_path, content), bases="Z"))
        assert [each.record for each in found.events] == [6000]


def test_shots_that_alternate_are_refused_until_they_are_dealt_out():
    bits = np.load(INPUTS / "alternating.npy")[:, None]
    for attempt in (lambda: read("alternating.npy"), lambda: escd.scan(Records.from_shots(bits))):
        with pytest.raises(InputError, match="pass --circuits 2"):
            attempt()
    dealt = Records.from_shots(bits.reshape(-1, 2))
    assert read("alternating.npy", circuits=2) == dealt
    assert read("alternating.npy", circuits="side-by-side") == dealt
    assert escd.read_records(Records.from_shots(bits), circuits=2) == dealt
    (event,) = escd.scan(read("alternating.npy", circuits=2)).events
    assert event.record == pytest.approx(2048, abs=40)
    assert len(read("alternating.npy", circuits="in-order")) == len(bits)


@pytest.mark.parametrize(
    "states", [[[0], [0], [1]], [[0, 0], [0, 1]], [[n % 3 > 0] for n in range(7)]]
)
@pytest.mark.parametrize("each", [1, 200], ids=["shots", "jobs"])
def test_any_few_circuits_that_take_turns(tmp_path, states, each):
    rng = RNG(0)
    cycles = 2000 if each == 1 else 6
    bits = np.array([[prepared(rng, s, each) for s in states] for _ in range(cycles)])
    if len(states[0]) > 1:
        # Two Bell states differ in nothing but their parity.
        bits ^= rng.random((*bits.shape[:-1], 1)) < 0.5
    shape = (-1, bits.shape[-1]) if each == 1 else (-1, each, bits.shape[-1])
    path = put(tmp_path, saved(np.save, bits.reshape(shape)))
    with pytest.raises(InputError, match=f"--circuits {len(states)} "):
        escd.read_records(path, bases="Z")
    found = escd.read_records(path, bases="Z", circuits=len(states))
    assert np.array_equal(found.outcomes, bits.transpose(0, 2, 1, 3).reshape(cycles * each, -1))


def one_circuits_noise(rng):
    shots = np.arange(16_000)
    yield rng.random(len(shots)) < 0.001
    yield np.convolve(rng.random(len(shots)) < 0.002, np.ones(10))[: len(shots)] > 0
    yield np.cumsum(rng.random(len(shots)) < 0.02) % 2 > 0
    yield rng.random(len(shots)) < 0.5 + 0.45 * np.sin(2 * np.pi * shots / 20)
    yield rng.random(len(shots)) < 0.1 + 0.4 * (shots % 40 < 20)
    yield rng.random(len(shots)) < np.repeat(rng.random(40), 400)
    yield rng.random(len(shots)) < np.where(shots > 5000, 0.9, 0.02)


@pytest.mark.parametrize("jobs", [1, 40])
def test_leaks_wander_steps_and_slow_waves_are_no_turns(tmp_path, jobs):
    for bits in (each for seed in range(5) for each in one_circuits_noise(RNG(seed))):
        path = put(tmp_path, saved(np.save, bits.reshape(jobs, -1, 1)))
        assert np.array_equal(escd.read_records(path, bases="Z").outcomes[:, 0], bits)


def test_changes_between_layers_may_be_circuits(tmp_path):
    found = escd.scan(read("sweep.npy"))
    assert "or their parts are different circuits" in found.lines()[0]
    assert "--circuits side-by-side" in found.warnings[0]
    assert found.warnings[0] in escd.detect(read("sweep.npy"), {"preset": "chip"}).warnings
    assert not escd.scan(read("sweep.npy", circuits="side-by-side")).changed
    assert escd.scan(read("sweep.npy", circuits="in-order")).warnings == []
    within = prepared(RNG(0), [0], 6000) | (np.arange(6000) > 2500)[:, None]
    path = put(tmp_path, saved(np.save, within.reshape(6, -1, 1)))
    assert escd.scan(escd.read_records(path, bases="Z")).warnings == []


def test_circuits_match_by_name_from_file_to_file():
    paths = [INPUTS / "named1.json", INPUTS / "named2.json"]
    records = escd.read_records(paths, bases="Z", qubit_order="little")
    assert [each.name for each in records.layout.circuits] == ["dark", "bright"]
    assert (len(records), escd.scan(records).changed) == (600, False)


DARK, BRIGHT = [[0, 0]] * 3, [[1, 0]] * 3
BY_NAME = {
    "deep": [{"a": {"b": {"dark": {"c": DARK}, "bell_pairs": {"c": BRIGHT}}}}] * 2,
    "by job": {
        "job1": {"x": {"m": DARK}, "flip": {"m": BRIGHT}},
        "job2": {"flip": {"m": BRIGHT}, "x": {"m": DARK}},
    },
    "by date": {f"2026-01-0{n}": {"dark": {"00": 3}, "bright": {"01": 3}} for n in (1, 2)},
    "a job each": [{"name": n, "shots": s} for n, s in (("dark", DARK), ("bright", BRIGHT))] * 2,
    "counts": [{"name": n, "counts": {s: 3}} for n, s in (("dark", "00"), ("bright", "01"))] * 2,
    "by time": [{"time": f"2026-01-0{n}", "counts": {s: 3}} for n in (1, 2) for s in ("00", "01")],
    "replies": [{"job_id": n, "results": [{"counts": {s: 3}} for s in ("00", "01")]} for n in "ab"],
    "programs": [
        {"measurements": s, "additionalMetadata": {"action": {"source": f"x q[{s[0][0]}];"}}}
        for s in (DARK, BRIGHT) * 2
    ],
}


@pytest.mark.parametrize("value", BY_NAME.values(), ids=BY_NAME)
def test_circuits_in_json_however_they_lie(tmp_path, value):
    records = escd.read_records(put(tmp_path, json.dumps(value)), bases="Z")
    assert records.outcomes.tolist() == [[0, 0, 1, 0]] * 6


def test_a_circuit_that_some_jobs_lack(tmp_path):
    rows = ["a,idle,0", "a,flip,1", "b,idle,0", "c,flip,1", "c,idle,0"]
    path = put(tmp_path, "job,circuit,bits,count\n" + "".join(f"{row},50\n" for row in rows))
    records = escd.read_records(path, bases="Z")
    assert (records.settings == 2).sum(axis=0).tolist() == [150, 100]
    assert [each.mean for each in escd.estimate(records, ["Z0", "Z1"])] == [1, -1]


def test_jobs_whose_circuits_cannot_be_matched_are_refused(tmp_path):
    path = put(tmp_path, "\n".join(json.dumps([{"m": DARK}] * n) for n in (2, 3)))
    with pytest.raises(InputError, match="--circuits interleaved"):
        escd.read_records(path, bases="Z")
    assert len(escd.read_records(path, bases="Z", circuits="interleaved")) == 15


@pytest.mark.parametrize(("second", "width"), [([0, 0], 2), ([1, 0], 6)])
def test_several_bases_are_one_state_unless_two_circuits_disagree(tmp_path, second, width):
    rng = RNG(0)
    circuits = [("ZZ", [0, 0]), ("XZ", second), ("XX", [0, 0])]
    rows = [
        {"job": job, "circuit": n, "basis": basis, "counts": counts(prepared(rng, state, 500))}
        for job in range(3)
        for n, (basis, state) in enumerate(circuits)
    ]
    records = escd.read_records(put(tmp_path, json.dumps(rows)))
    assert (records.shape.qubits, escd.scan(records).changed) == (width, False)


def test_circuits_with_no_names_match_by_their_registers(tmp_path):
    circuits = [{"a": DARK}, {"b": BRIGHT}]
    path = put(tmp_path, f"{json.dumps(circuits)}\n{json.dumps(circuits[::-1])}")
    assert escd.read_records(path, bases="Z").outcomes.tolist() == [[0, 0, 1, 0]] * 6


@pytest.mark.parametrize("count", [False, True])
def test_each_circuit_may_have_a_file(tmp_path, count):
    header = "circuit,bits,count\n" if count else "circuit,bits\n"
    row = "{0},{1}0,2\n" if count else "{0},{1}0\n" * 2
    named = [("dark", 0), ("bright", 1)] * 2
    paths = [put(tmp_path, header + row.format(*each), f"{n}") for n, each in enumerate(named)]
    assert escd.read_records(paths, bases="Z").outcomes.tolist() == [[0, 0, 0, 1]] * 4


def test_the_counts_of_opposite_states_are_not_averaged(tmp_path):
    path = put(tmp_path, json.dumps([{"0": 990, "1": 10}, {"0": 12, "1": 988}]))
    with pytest.raises(InputError, match="--circuits side-by-side"):
        escd.read_records(path, bases="Z")
    apart = escd.read_records(path, bases="Z", circuits="side-by-side")
    assert apart.outcomes.sum(axis=0).tolist() == [10, 988]


def test_one_qubit_of_a_chip_that_takes_turns(tmp_path):
    bits = prepared(RNG(0), [0] * 156, 1000)
    bits[::2, 41] ^= True
    with pytest.raises(InputError, match="--circuits 2"):
        escd.read_records(put(tmp_path, saved(np.save, bits)), bases="Z")
