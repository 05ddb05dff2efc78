"""Circuits as other tools write them.

Those named in inputs/states.json were written by Braket 1.127, pytket 2.18 and Cirq 1.7. It has
each tool's own state vector for them, in Qiskit's order.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy, transpile
from qiskit.quantum_info import DensityMatrix, Pauli, Statevector, partial_trace, state_fidelity

from escd_lab import config
from escd_lab.archive.store import streams_in_declared_order
from escd_lab.sources.aer.gates import basic_gates
from escd_lab.sources.circuits.preparation import preparation
from escd_lab.sources.config import CircuitConfig
from escd_lab.sources.ibm import device
from escd_lab.sources.ibm.account import fake_backend
from escd_shared.errors import InputError
from tests.lab.calls import Caller
from tests.lab.in_process import run, source_of, stored
from tests.support import born
from tests.support.extras import needs_ibm
from tests.support.processes import ROOT, run_escd

INPUTS = Path(__file__).with_name("inputs")
STATES = json.loads((INPUTS / "states.json").read_text())
V2 = 'OPENQASM 2.0; include "qelib1.inc"; '
V3 = 'OPENQASM 3; include "stdgates.inc"; '


def read(path, follow=None):
    return preparation(CircuitConfig(circuit=str(path)), INPUTS, follow)


def state_of(prepared):
    circuit = basic_gates(prepared.circuit)
    return partial_trace(Statevector(circuit), list(range(circuit.num_clbits, circuit.num_qubits)))


@pytest.mark.parametrize(
    ("name", "follow", "physical", "values"),
    [
        ("routed", None, [1, 0], {"IZ": -1, "ZI": 1}),
        ("routed", False, None, {"IZ": 1, "ZI": -1}),
        ("physical", None, [60, 61], {"ZZ": 1, "XY": -1}),
        ("wide", None, [60, 61], {"IZ": 0.8253}),
        ("braket", None, None, {"IIZ": -1, "XXI": 1, "ZZI": 1}),
        ("quantinuum", None, None, {"IY": 1}),
        ("cirq", None, None, {"Y": 1}),
        ("delay", None, None, {"Z": -1}),
    ],
)
def test_each_file_prepares_what_its_author_meant(name, follow, physical, values):
    prepared = read(f"{name}.qasm", follow)
    state = state_of(prepared)
    found = {pauli: state.expectation_value(Pauli(pauli)).real for pauli in values}
    assert found == pytest.approx(values, abs=1e-4)
    assert prepared.physical_qubits == physical
    assert ("follow_measurements" in prepared.note) == (name in ("routed", "physical", "wide"))


@pytest.mark.parametrize("name", STATES)
def test_other_tools_gates_mean_what_they_do_there(name):
    theirs = np.array(STATES[name]) @ [1, 1j]
    assert state_fidelity(state_of(read(name)), theirs, validate=False) == pytest.approx(
        1, abs=1e-7
    )


@pytest.mark.parametrize(
    ("qasm", "bits"),
    [
        (V3 + "gate v a { x a; } qubit q; v q;", "1"),
        ("OPENQASM 3; gate x a { U(0, 0, 0) a; } qubit[2] s; x s; U(pi, 0, 0) s[1];", "10"),
        ("bit[1] b; // v\n#pragma braket verbatim\nbox{ v $3; v $3; } b[0] = measure $3;", "1"),
        (V3 + "gate g(z, a) q { rx(z) q; rz(a) q; } qubit q; g(pi, 0.3) q;", "1"),
        (V2 + "gate ecr a, b { x b; } gate g a, b { ecr b, a; } qreg q[2]; g q[0], q[1];", "01"),
        (V3 + "gate r(t) a { rx(t) a; } qubit[2] q; x q[0]; ctrl @ r(pi) q[0], q[1];", "11"),
        ("qubit[2] q; x q[0];\n#pragma braket result probability all\n", "01"),
        (V3 + "bit[1] c; delay[5dt] $0; x $1; barrier; c[0] = measure $1; delay[5dt] $1;", "1"),
        (V2 + "qreg q[2]; creg c[1]; x q[1]; z q[0]; measure q[1] -> c[0];", "10"),
        (
            V2 + "qreg q[2]; creg a[1]; creg b[1]; x q[1]; measure q[0]->b[0]; measure q[1]->a[0];",
            "01",
        ),
    ],
    ids=range(10),
)
def test_own_definitions_boxes_pragmas_and_registers(qasm, bits):
    state = state_of(preparation(CircuitConfig(qasm=qasm), Path()))
    assert state.probabilities_dict()[bits] == pytest.approx(1)


def skewed():
    circuit = QuantumCircuit(3)
    circuit.ry(1, 0)
    circuit.rx(2, 2)
    circuit.cx(0, 1)
    circuit.t(0)
    circuit.cz(0, 2)
    circuit.sx(1)
    return circuit


def routed(circuit):
    """On Manila, the line 0-1-2-3-4, with swaps through qubits that are not measured."""
    return transpile(
        circuit, fake_backend("fake_manila"), initial_layout=[4, 0, 2], seed_transpiler=1
    )


def save_qpy(path, *circuits):
    with path.open("wb") as file:
        qpy.dump(list(circuits), file)
    return path


@pytest.mark.parametrize("form", ["qasm2", "qasm3", "qpy", "unmeasured qpy"])
@needs_ibm
def test_a_transpiled_circuit_gives_the_state_from_before(form, tmp_path):
    circuit = routed(skewed() if form == "unmeasured qpy" else skewed().measure_all(inplace=False))
    if form.endswith("qpy"):
        save_qpy(tmp_path / "c", circuit)
    else:
        (tmp_path / "c").write_text({"qasm2": qasm2, "qasm3": qasm3}[form].dumps(circuit))
    prepared = read(tmp_path / "c")
    assert prepared.circuit.num_qubits > prepared.circuit.num_clbits == 3
    if form != "qasm2":  # which has no sign of a device, once every qubit is used
        assert prepared.physical_qubits[:3] == circuit.layout.final_index_layout()
    assert state_fidelity(state_of(prepared), Statevector(skewed())) == pytest.approx(1)


FAKE = "source = 'ibm'\nbackend = 'fake_manila'\n"


@pytest.mark.parametrize(
    ("keys", "of_chance"),
    [
        ("max_records = 300", 1e-9),
        ("max_records = 300\nsplit = true", 1e-9),
        ("max_records = 400\nshots_per_setting = 20\nensemble = 'joint'", 1e-9),
        pytest.param(FAKE + "shot_budget = 300\nshots_per_setting = 15", 0.6, marks=needs_ibm),
        pytest.param(
            FAKE + "shot_budget = 300\nshots_per_setting = 25\nensemble = 'joint'",
            0.6,
            marks=needs_ibm,
        ),
    ],
    ids=range(5),
)
def test_every_source_runs_ancillas_and_measures_only_the_stream(
    archive, monkeypatch, keys, of_chance
):
    monkeypatch.setattr(device, "_devices", {})
    # The same as |1>, |+i> and |0> on the qubits 4, 0 and 1, but by way of the qubits 3 and 2.
    qasm = V3 + "bit[3] c; x $2; cx $2, $3; cx $3, $4; h $0; s $0;"
    run(
        archive,
        source_of(f"seed = 1\n{keys}", qasm + "c[0]=measure $4; c[1]=measure $0; c[2]=measure $1;"),
    )
    assert archive.stream("s").layout.physical_qubits == (4, 0, 1)
    assert archive.stream("s").layout.couplings == (((1, 2),) if "ibm" in keys else ())
    records = stored(archive)
    unitary = born.joint_unitary if "joint" in keys else born.local_unitary
    state = DensityMatrix.from_label("0r1").data
    chances = np.array([born.probabilities(state, unitary(each)) for each in records.settings])
    possible = np.repeat(chances > 1e-9, records.shape.shots_per_setting, axis=0)
    impossible = ~possible[np.arange(len(records)), records.outcomes @ [1, 2, 4]]
    assert impossible.mean() < of_chance * (~possible).mean()


def nested(depth, calls):
    inner = (f"gate g{k + 1} a {{ {f'g{k} a; ' * calls}}}" for k in range(depth))
    return "gate g0 a { x a; }" + "".join(inner)


@pytest.mark.parametrize(
    ("qasm", "keys", "message"),
    [
        ((INPUTS / "loop.qasm").read_text(), "", "not supported .*; write it out as plain gates"),
        (V3 + "qubit[3] q; for int i in [0:1] { cx q[i], q[i + 1]; }", "", "not supported"),
        (V3 + "qubit q; for int i in [0:1] { x q; }", "", "not supported"),
        (V3 + "qubit q; rx(sqrt(2)) q;", "", "not supported"),
        ("qubit q;\n#pragma braket noise bit_flip(0.1) q\n", "", "not supported"),
        ((INPUTS / "nested.qasm").read_text(), "", "over 200,000 gates"),
        (V3 + nested(30, 2) + "qubit q;", "", "over 200,000 gates"),
        (V3 + nested(8, 2) + "qubit[1000] q; inv @ g8 q;", "", "over 200,000 gates"),
        (V2 + nested(5000, 1) + "qreg q[1]; g5000 q;", "", "over 200,000 gates"),
        (V2 + "qreg q[1000];" + "h q;" * 201, "", "over 200,000 gates"),
        (V2 + nested(600, 1) + "qreg q[1]; g600 q;", "", "nested too deeply"),
        ("// to do", "", "the circuit is empty"),
        (V3 + "x $4000000000;", "", "too large"),
        (V2 + "qreg q[1];", "follow_measurements = true", "no measurements to follow"),
        (
            V2 + "qreg q[20]; h q; t q;" + "".join(f"cz q[0], q[{q}];" for q in range(1, 20)),
            "noise.dephasing = 0.1\nshots_per_setting = 20000",
            "roughly [0-9.]+ hours; use fewer shots_per_setting",
        ),
    ],
    ids=range(15),
)
def test_what_cannot_run_is_refused_with_the_cure(qasm, keys, message):
    with pytest.raises(InputError, match=message):
        source_of(keys, qasm)


def test_includes_count_towards_the_size(tmp_path):
    (tmp_path / "c.qasm").write_text(V2 + 'include "mine.inc"; qreg q[1]; g3 q;')
    for content, message in [(nested(30, 2), "200,000"), ('include "mine.inc";', "include itself")]:
        (tmp_path / "mine.inc").write_text(content)
        with pytest.raises(InputError, match=message):
            read(tmp_path / "c.qasm")
    (tmp_path / "mine.inc").write_text(nested(3, 3))
    assert state_of(read(tmp_path / "c.qasm")).probabilities() == pytest.approx([0, 1])


def test_faulty_qpy_is_explained(tmp_path):
    with pytest.raises(InputError, match="holds 2 circuits"):
        read(save_qpy(tmp_path / "c.qpy", skewed(), skewed()))
    whole = save_qpy(tmp_path / "c.qpy", skewed()).read_bytes()
    for content in (whole[:9], whole[:-40], whole[:6] + b"\xfe" + whole[7:]):
        (tmp_path / "c.qpy").write_bytes(content)
        with pytest.raises(InputError, match=r"cannot read the QPY file .* save it again"):
            read(tmp_path / "c.qpy")


def test_an_archived_stream_keeps_its_reading_and_a_new_one_says_its_own(service, tmp_path):
    data = shutil.copytree(ROOT / "tests/fixtures/format-1/lab", tmp_path / "released")
    with closing(sqlite3.connect(data / "lab.sqlite3")) as released, released:
        released.execute("UPDATE lab_streams SET qubits = 2 WHERE name = 'simulated'")
    keys = f"circuit = '{INPUTS / 'routed.qasm'}'\nmax_records = 400\n"
    path = tmp_path / "lab.toml"
    path.write_text(f"[[streams]]\nname = 'simulated'\n{keys}[[streams]]\nname = 'new'\n{keys}")
    assert "the circuit's 1, 0;" in run_escd("lab", "--config", path, "--dry-run").stdout
    lab = service("lab", "--config", path, data=data)
    for name, start, bits in (("simulated", 200, [0, 1]), ("new", 0, [1, 0])):
        records = Caller(lab.address).records(name, start, 400)
        assert (records.outcomes[(records.settings == 2).all(axis=1)] == bits).all()
    assert "all 2 qubits in the order declared" in lab.log and "the circuit's 1, 0;" in lab.log
    lab.kill()
    assert streams_in_declared_order(str(data)) == {"simulated"}
    path.write_text(path.read_text().replace(keys, keys + "follow_measurements = true\n"))
    assert config.load(path, {"simulated"})[0].layout.physical_qubits == (1, 0)
