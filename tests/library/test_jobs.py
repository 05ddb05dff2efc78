"""Jobs of several circuits, as Qiskit's Sampler and tables give them."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from qiskit.primitives import BitArray, DataBin, PrimitiveResult, SamplerPubResult

import escd
from escd import Records
from escd_core.reports import wording
from escd_shared.ensembles.local import NOT_MEASURED
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from tests.library.samples import put

runtime = pytest.importorskip("qiskit_ibm_runtime")
spans = pytest.importorskip("qiskit_ibm_runtime.execution_span")

BITS = np.random.default_rng(0).integers(0, 2, (2, 3, 8, 2)).astype(bool)
"""Jobs, circuits, shots and qubits."""


def at(seconds):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


def result(circuits, *timed):
    pubs = [
        SamplerPubResult(DataBin(c=BitArray.from_bool_array(each, "little"), shape=each.shape[:-2]))
        for each in circuits
    ]
    execution = {"execution": {"execution_spans": spans.ExecutionSpans(timed)}} if timed else {}
    return PrimitiveResult(pubs, execution)


def job(number, start, stop):
    whole = {pub: ((8,), slice(0, 8)) for pub in range(3)}
    return result(BITS[number], spans.SliceSpan(at(start), at(stop), whole))


@pytest.fixture(params=["from_sampler", "object", "saved"])
def read(request, tmp_path):
    def reader(results, bases="Z", **options):
        if request.param == "from_sampler":
            return Records.from_sampler(results, bases, **options)
        if request.param == "saved":
            results = put(tmp_path, json.dumps(results, cls=runtime.RuntimeEncoder))
        return escd.read_records(results, bases=bases, **options)

    return reader


@pytest.mark.parametrize(
    ("how", "expected", "boundaries"),
    [
        ("in-order", BITS.reshape(-1, 2), range(0, 48, 8)),
        ("interleaved", BITS.transpose(0, 2, 1, 3).reshape(-1, 2), [0, 24]),
        ("side-by-side", BITS.transpose(0, 2, 1, 3).reshape(-1, 6), [0, 8]),
    ],
)
def test_each_arrangement_of_jobs_listed_newest_first(read, how, expected, boundaries):
    with pytest.warns(UserWarning, match="reordered") as seen:
        records = read([job(1, 20, 30), job(0, 0, 10)], circuits=how)
    assert (records, len(seen)) == (Records.from_shots(expected), 1)
    assert records.boundaries.tolist() == list(boundaries)
    assert (records.measured_at(0), records.measured_at(-1)) == (at(10), at(30))


def test_by_default_circuits_lie_side_by_side(read):
    assert read(result(BITS[0])) == Records.from_shots(np.hstack(BITS[0]))
    with pytest.raises(InputError, match="use in-order, interleaved or side-by-side"):
        read(result(BITS[0]), circuits="zipped")


def test_jobs_whose_order_is_not_known_are_refused(read):
    with pytest.raises(InputError, match="job 0 and job 1 have the same time"):
        read([job(0, 0, 10), job(0, 0, 10)], circuits="in-order")
    with pytest.raises(InputError, match="job 0 has a date and job 1 has no time"):
        read([job(0, 0, 10), result(BITS[1])], circuits="in-order")
    with pytest.warns(UserWarning, match="overlap in time"):
        read([job(0, 0, 10), job(1, 9, 20)], circuits="in-order")


def test_each_shot_has_the_span_whose_mask_holds_it(read):
    parts = [(slice(0, 3), slice(0, 5)), (slice(0, 2), slice(5, 8)), (slice(2, 3), slice(5, 8))]
    timed = [
        spans.DoubleSliceSpan(at(n), at(n + 1), {0: ((3, 8), *p)}) for n, p in enumerate(parts)
    ]
    records = read(result([BITS[0]], *timed), circuits="in-order")
    for span in timed:
        assert {records.measured_at(n) for n in np.flatnonzero(span.mask(0))} == {span.stop}
    wide = read(result([BITS[0]], *timed), circuits="side-by-side")
    assert [wide.measured_at(n) for n in (4, 5)] == [at(1), at(3)]


def test_side_by_side_circuits_may_differ(read):
    uneven = result([BITS[0, 0], BITS[0, 1, :7, :1]])
    records = read(uneven, "YZX")
    assert (records.outcomes[7, :2] == BITS[0, 0, 7]).all()
    assert records.settings[7].tolist() == [0, 2, NOT_MEASURED]
    assert records[:7] == Records.from_shots(np.hstack([BITS[0, 0, :7], BITS[0, 1, :7, :1]]), "YZX")
    assert [wording.label(q, records.layout) for q in ([1], [0, 1], [1, 2])] == [
        "circuit 0, qubit 1",
        "circuit 0, qubits 0, 1",
        "circuit 0, qubit 1; circuit 1, qubit 0",
    ]
    assert read(result(BITS[0]), "ZX", circuits="side-by-side").settings[0].tolist() == [0, 2] * 3
    with pytest.raises(InputError, match="job 0 has 3 circuits and job 1 has 2"):
        read([result(BITS[0]), result(BITS[1, :2])], circuits="side-by-side")


def test_interleaving_loses_no_shot_and_keeps_each_ones_basis():
    uneven = result([BITS[0, 0, :3], BITS[0, 1, :1]])
    records = Records.from_sampler(uneven, ["XX", "ZY"], circuits="interleaved")
    assert np.array_equal(records.outcomes, BITS[0, [0, 1, 0, 0], [0, 0, 1, 2]])
    assert (records.settings[:, 0].tolist(), records.chosen) == ([0, 1, 0, 0], True)


def test_the_newest_clients_result_is_saved_as_the_manual_says(tmp_path):
    from qiskit_ibm_runtime.results.quantum_program import ChunkPart, ChunkSpan, Metadata

    chunk = ChunkSpan(at(0), at(5), [ChunkPart(0, 1)])
    newest = PrimitiveResult(list(result(BITS[0, :1])), {"executor": Metadata([chunk])})
    assert Records.from_sampler(newest).measured_at(0) == at(5)
    finished = newest.metadata["executor"].chunk_timing[-1].stop
    for value, time in (
        (list(newest), None),
        ({"finished": finished, "results": list(newest)}, at(5)),
    ):
        path = put(tmp_path, json.dumps(value, cls=runtime.RuntimeEncoder))
        records = escd.read_records(path, bases="Z")
        assert (records, records.measured_at(0)) == (Records.from_shots(BITS[0, 0]), time)


@pytest.mark.parametrize("counted", [True, False])
def test_a_tables_circuits_are_matched_by_their_labels(tmp_path, counted):
    rows = [("a", "idle", "00"), ("a", "flip", "01"), ("b", "flip", "01"), ("b", "idle", "00")]
    lines = [",".join(row) + ",3" * counted for row in rows for _ in range(1 if counted else 3)]
    path = put(tmp_path, "\n".join(["job,circuit,bits" + ",count" * counted, *lines]))
    records = escd.read_records(path, bases="Z", circuits="side-by-side")
    assert records.outcomes.tolist() == [[0, 0, 1, 0]] * 6
    assert wording.label([2], records.layout) == "circuit flip, qubit 0"


def test_edges_do_not_join_two_circuits():
    records = Records.from_sampler(result(BITS[0]), circuits="side-by-side")
    names = {each.name for each in escd.estimate(records, {"each": "edge"})}
    assert {name for name in names if name.count("Z") == 2} == {"Z0 Z1", "Z2 Z3", "Z4 Z5"}


def test_a_layout_is_checked_and_follows_its_records():
    records = Records.from_shots(BITS[0, 0]).with_layout(physical_qubits=[7, 3], readout_flips=True)
    assert wording.label([0], records[2:4].layout) == "device qubit 7"
    joined = Records.concatenate([records, Records.from_shots(BITS[0, 1])])
    assert joined.layout == Layout(physical_qubits=(7, 3))
    for known in (
        {"physical_qubits": [1, 1]},
        {"physical_qubits": [1, 2, 3]},
        {"couplings": [(0, 2)]},
        {"couplings": [0, 1]},
    ):
        with pytest.raises(InputError):
            records.with_layout(**known)
