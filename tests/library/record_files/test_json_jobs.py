"""Providers' results. Those of Qiskit are made by Qiskit."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit_aer import AerSimulator

from escd import Records

pytestmark = pytest.mark.filterwarnings("ignore:.*tally")

BITS = np.random.default_rng(0).integers(0, 2, (40, 5))
STRINGS = ["".join(map(str, row[::-1])) for row in BITS]


def registers(**columns):
    return {name: [each[::-1][own][::-1] for each in STRINGS] for name, own in columns.items()}


LITTLE = {"bases": "Z", "qubit_order": "little"}
QUANTINUUM = registers(flag=slice(3, 5), c=slice(3))
SAVED = {
    "nested": BITS.tolist(),
    "booleans": BITS.astype(bool).tolist(),
    "by register": QUANTINUUM,
    "a job's reply": {"job": "7f", "status": "completed", "results": QUANTINUUM},
    "lists by register": [{"a": BITS[:, :2].tolist(), "m": BITS[:, 2:].tolist()}],
    "numbered registers": {f"m_{q + 8}": BITS[:, q : q + 1].tolist() for q in (3, 0, 4, 2, 1)},
    "measurements": {"status": "ready", "measurements": [{"m": BITS.tolist()}], "metadata": {}},
    "hexadecimal": [hex(int(each, 2)) for each in STRINGS],
    "stacked jobs": BITS.reshape(4, 10, 5).tolist(),
}


@pytest.mark.parametrize("value", SAVED.values(), ids=SAVED)
def test_each_shape_gives_the_same_shots(read, refusal, value):
    content = json.dumps(value)
    assert read(content, **LITTLE, bits=5) == Records.from_shots(BITS)
    assert "--bases Z" in refusal(content, qubit_order="little")


def test_registers_are_joined_by_name(read, refusal):
    turned = dict(reversed(QUANTINUUM.items()))
    content = "\n".join(map(json.dumps, [QUANTINUUM, turned]))
    assert read(content, **LITTLE) == Records.from_shots(np.tile(BITS, (2, 1)))
    other = {"flag": QUANTINUUM["flag"], "z": QUANTINUUM["c"]}
    assert "job 1 has the registers" in refusal(
        f"{content}".replace(json.dumps(turned), json.dumps(other)), **LITTLE
    )


def braket(bits, qubits, ended):
    metadata = {"createdAt": "2026-01-01T00:00:00.000Z", "endedAt": ended, "shots": len(bits)}
    return {"measurements": bits.tolist(), "measuredQubits": qubits, "taskMetadata": metadata}


def test_brakets_columns_keep_their_order_and_know_their_qubits(read, refusal):
    first = braket(BITS[:, :3], [9, 2, 5], "2026-01-01T01:00:00.000Z")
    second = braket(BITS[:, [1, 2, 0]], [2, 5, 9], "2026-01-01T02:00:00.000Z")
    with pytest.warns(UserWarning, match="reordered"):
        records = read(json.dumps([second, first]), bases="Z")
    assert records == Records.from_shots(np.tile(BITS[:, :3], (2, 1)))
    assert records.layout.physical_qubits == (9, 2, 5)
    assert records.measured_at(40) == datetime(2026, 1, 1, 2, tzinfo=UTC)
    elsewhere = second | {"measuredQubits": [2, 5, 8]}
    assert "measured the qubits [2, 5, 8]" in refusal(json.dumps([first, elsewhere]), bases="Z")
    shares = first | {"measurements": None, "measurementProbabilities": {"000": 1.0}}
    assert "probabilities, not shots" in refusal(json.dumps(shares), bases="Z")


def aer_result(memory):
    def circuit(*order):
        named = {"a": ClassicalRegister(2, "a"), "b": ClassicalRegister(3, "b")}
        made = QuantumCircuit(QuantumRegister(5), *(named[name] for name in order))
        made.x(0)
        made.h(2)
        made.measure(range(5), [*named["a"], *named["b"]])
        return made

    circuits = [circuit("a", "b"), circuit("b", "a")]
    return AerSimulator().run(circuits, shots=50, memory=memory, seed_simulator=1).result()


@pytest.mark.parametrize("memory", [True, False])
def test_qiskits_result(read, memory):
    result = aer_result(memory)
    records = read(json.dumps(result.to_dict(), default=str), bases="Z", circuits="in-order")
    assert records.outcomes.shape == (100, 5)
    assert records.outcomes[:, [0, 1, 3, 4]].mean(axis=0).tolist() == [1, 0, 0, 0]
    assert records.outcomes[:50, 2].sum() == result.get_counts(0)["001 01"]
    assert records.measured_at(0) is not None
    if memory:
        assert records[:50] == Records.from_shots(result.get_memory(0))


def test_hexadecimal_outcomes_take_their_width_from_what_is_said(read, refusal):
    content = '{"0x1": 3, "0x5": 1}'
    with pytest.warns(UserWarning, match="so 3 were taken"):
        assert read(content, bases="Z").outcomes.sum(axis=0).tolist() == [4, 0, 1]
    assert read(content, bases="ZZZZ") == read(content, bases="Z", bits=4)
    assert read("basis,bits\nXYZZ,0x5\n").outcomes.tolist() == [[1, 0, 1, 0]]
    assert "3 bits" in refusal(content, bases="Z", bits=2)
    assert "lowest bit" in refusal(content, bases="Z", qubit_order="big")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ([[0, 1], [1, 2]], "shot 1: a bit is 0 or 1, not 2"),
        ([[0, 1], [1]], "shot 1: there are 1 bits"),
        ({"c": ["01", "21"]}, "register 'c', shot 1: the bits '21'"),
        ({"c": ["01", 3]}, "shot 1: 3 is not written like"),
        ({"c": ["01", "11"], "d": ["0"]}, "different numbers of shots"),
        ([{"c": ["01"]}, 5], "circuit 1: 5 is no circuit"),
        ({"bits": [[0, 1]], "recipes": [[1, 1]]}, "bit"),
        ({"results": [{"success": False, "status": "ERROR", "data": {"counts": {}}}]}, "failed"),
        ({"results": [{"data": {"memory": [[0.5, 0.1]]}}]}, "meas_level 2"),
    ],
)
def test_what_could_be_misread_is_refused(refusal, value, cause):
    assert cause in refusal(json.dumps(value), **LITTLE)
