"""Each vendor's bit order, qubits and times."""

import json
import re
import sys
from datetime import UTC, datetime

import cirq
import numpy as np
import pytest
from qiskit.primitives import (
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorEstimator,
)

import escd
from escd_shared.ensembles.local import NOT_MEASURED
from escd_shared.errors import InputError
from tests.library.samples import INPUTS, saved

runtime = pytest.importorskip("qiskit_ibm_runtime")
pytestmark = pytest.mark.filterwarnings("ignore:.*(tally|how many bits)")


def given(name, **options):
    return escd.read_records(INPUTS / name, bases="Z", **options)


def shots(records):
    return ["".join(map(str, row)) for row in records.outcomes]


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("iqm-counts.json", {}, ["11010"] * 20),
        ("iqm-two-registers.json", {}, ["11010"] * 20),
        ("pytket-backend-result.json", {}, ["11010"] * 20),
        ("cirq-result.json", {}, ["11010"] * 20),
        ("executor-items.json", {}, ["11010"] * 20),
        ("braket-local-simulator.json", {}, ["11010"] * 20),
        ("braket-programset.json", {}, ["110" + "100"] * 10),
        ("quantinuum-qsys-bitstrings.json", {"qubit_order": "big"}, ["11010"] * 20),
        ("quantinuum-qsys-bitstrings.json", {"qubit_order": "little"}, ["01011"] * 20),
        ("stim-11010.ptb64", {"bits": 16}, ["1101000000000000"] * 128),
        ("stim-11010.r8", {"bits": 16}, ["1101000000000000"] * 128),
        ("pygsti-idle.txt", {}, ["10"] * 1000 + ["00"] * 1000),
        ("pygsti-unix-times.txt", {}, ["10" + "01"] * 1000 + ["00" + "01"] * 1000),
    ],
)
def test_the_shots_with_qubit_0_first(name, options, expected):
    assert shots(given(name, **options)) == expected


def test_stims_other_formats(monkeypatch):
    expected = given("stim-steady.b8", bits=24)
    assert given("stim-steady.ptb64", bits=24) == expected == given("stim-steady.hits")
    with pytest.raises(InputError, match="correct --bits"):
        given("stim-11010.r8", bits=2)
    monkeypatch.setitem(sys.modules, "stim", None)
    with pytest.raises(InputError, match=r"ptb64 needs Stim.*escd\[stim\]"):
        given("stim-steady.ptb64", bits=24)


def test_strings_by_register_need_their_order_and_bare_ones_do_not(read, refusal):
    for value in ({"c": ["01"]}, {"job": {"results": [{"c": ["01"]}]}}):
        assert "--qubit-order" in refusal(json.dumps(value), bases="Z")
    for value in (["01"], {"memory": ["01"], "counts": {"01": 1}}, {"a": ["1"], "b": ["0"]}):
        assert shots(read(json.dumps(value), bases="Z")) == ["10"]
    assert shots(read('{"measurementCounts": {"01": 2}}', bases="Z")) == ["01"] * 2


def test_pytkets_counts_and_bits_in_any_order(read):
    outcome = {"outcome": {"width": 3, "array": [[0b10000000]]}, "count": 2}
    value = {"qubits": [], "bits": [["c", [10]], ["a", [0]], ["c", [2]]], "counts": [outcome]}
    assert shots(read(json.dumps(value), bases="Z")) == ["001"] * 2


def test_a_result_of_cirq_has_its_qubits(read):
    qubits = cirq.LineQubit.range(2, 5)
    circuit = cirq.Circuit(cirq.H(qubits[0]), cirq.X(qubits[1]), cirq.measure(*qubits))
    result = cirq.Simulator(seed=1).run(circuit, repetitions=21)
    records = read(cirq.to_json(result), bases="Z")
    assert np.array_equal(records.outcomes, *result.measurements.values())
    assert records.layout.physical_qubits == (2, 3, 4)


def test_an_executors_measurement_flips_are_undone(read):
    bits, flips = np.random.default_rng(0).random((2, 1, 9, 3)) < 0.5
    item = {"c": bits ^ flips[:, :1], "measurement_flips.c": flips[:, :1]}
    records = read(json.dumps([item], cls=runtime.RuntimeEncoder), bases="Z")
    assert np.array_equal(records.outcomes, bits[0])


def test_atoms(read):
    records = given("analog.json")
    lost = 1 - records.outcomes[:, 2].reshape(2, -1).mean(axis=1)
    assert lost == pytest.approx([0.05, 0.4], abs=0.02)
    assert [each.qubits for each in escd.scan(records).events] == [(2,)]
    results = [{"preSequence": [1, 0], "postSequence": [0, 0]}, {"preSequence": None}]
    partly = read(json.dumps({"measurements": [{"shotResult": r} for r in results]}), bases="Z")
    assert (partly.settings != NOT_MEASURED).tolist() == [[True, False], [False, False]]


def test_twirled_spans(read):
    ended = [given("sampler-twirled-spans.json").measured_at(n) for n in range(8)]
    assert [f"{each:%X}" for each in ended] == ["10:00:01"] * 4 + ["10:01:41"] * 4

    from qiskit_ibm_runtime.execution_span import ExecutionSpans, TwirledSliceSpanV2

    def span(n, own):
        moment = datetime(2026, 1, 1, n, tzinfo=UTC)
        return TwirledSliceSpanV2(moment, moment, {0: ((3, 2, 4), True, own, slice(0, 4), 11)})

    spans = [span(1, slice(0, 3)), span(2, slice(3, 6))]
    data = DataBin(c=BitArray(np.zeros((2, 11, 1), np.uint8), 1), shape=(2,))
    metadata = {"execution": {"execution_spans": ExecutionSpans(spans)}}
    text = json.dumps(
        PrimitiveResult([SamplerPubResult(data)], metadata), cls=runtime.RuntimeEncoder
    )
    records = read(text, bases="Z", circuits="in-order")
    assert [records.measured_at(n).hour == 1 for n in range(22)] == spans[0].mask(
        0
    ).ravel().tolist()


def test_a_results_day_of_download_is_no_time(read):
    experiment = {"success": True, "data": {"memory": ["01"]}}
    result = {"success": True, "date": "2026-05-01", "results": [experiment]}
    assert read(json.dumps(result), bases="Z").times is None
    timed = result | {"timestamps": {"execution_end": "2026-03-01T10:00:00Z"}}
    assert read(json.dumps(timed), bases="Z").measured_at(0).month == 3


@pytest.mark.parametrize("in_file", [True, False])
def test_a_job_on_qubits_2_to_4_does_not_speak_of_qubit_1(read, in_file):
    bits = np.random.default_rng(0).random((6000, 3)) < 0.02
    bits[4000:, 1] = True
    value = {"measurements": bits.tolist(), "measuredQubits": [2, 3, 4] if in_file else None}
    records = read(json.dumps(value), bases="Z", physical_qubits=None if in_file else [2, 3, 4])
    found, detected = escd.scan(records), escd.detect(records, {"preset": "chip"})
    assert (found.events[0].qubits, found.events[0].columns) == ((3,), (1,))
    assert detected.incidents[0].qubits == [3]
    assert "qubit 1" not in f"{found} {detected}"
    with pytest.raises(InputError, match="physical_qubits"):
        read(json.dumps(value), bases="Z", physical_qubits=[2, 3, 5] if in_file else [2, 3])


def test_what_is_no_shots_is_refused_with_advice(refusal):
    from qiskit import QuantumCircuit
    from qiskit_ibm_runtime.fake_provider import FakeManilaV2

    estimates = StatevectorEstimator().run([(QuantumCircuit(1), ["Z"])]).result()
    points = np.load(INPUTS / "iq.npy")
    for content, advice in [
        (json.dumps(estimates, cls=runtime.RuntimeEncoder), "Estimator.*column time.*escd scan"),
        (json.dumps(FakeManilaV2().properties().to_dict(), default=str), "date, qubit and t1"),
        (saved(np.save, points), "IQ points, which must be classified first"),
        (saved(np.save, np.stack([points.real, points.imag], axis=1)), "IQ points.*classified"),
        ((INPUTS / "ionq-certain.json").read_text(), "probabilities"),
        ('{"11": 1}', "probabilities"),
        ('[{"time": 1, "counts": {"0": 0.5, "1": 0.5}}]', "probabilities"),
    ]:
        assert re.search(advice, refusal(content, bases="Z"))


@pytest.mark.parametrize("shape", [(10**12,), (10**12, 2), (10**12, 1, 1), (10**12, 0, 1)])
def test_a_header_that_claims_too_much(refusal, shape):
    header = {"descr": "|u1", "fortran_order": False, "shape": shape}
    content = saved(np.lib.format.write_array_header_1_0, header)
    assert re.search("cut short|no records", refusal(content, bases="Z"))
