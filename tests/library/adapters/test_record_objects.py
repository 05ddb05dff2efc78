"""Other libraries' records, measured by those libraries."""

import io

import cirq
import numpy as np
import pandas as pd
import pennylane as qml
import pytest
from povm_toolbox.library import (
    ClassicalShadows,
    LocallyBiasedClassicalShadows,
    MutuallyUnbiasedBasesMeasurements,
)
from povm_toolbox.sampler import POVMSampler
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorSampler

import escd
from tests.library.samples import INPUTS, as_csv, as_npz, random_records


def check(source):
    """The qubits are in |1>, |+> and |+i>, so each is certain in its own basis."""
    records = escd.read_records(source)
    bases = records.settings.repeat(records.shape.shots_per_setting, axis=0)
    for qubit, (basis, bit) in enumerate([(2, 1), (0, 0), (1, 0)]):
        assert set(records.outcomes[bases[:, qubit] == basis, qubit]) == {bit}
    assert escd.estimate(source, "X1") == escd.estimate(records, "X1")
    return records


def test_pennylane():
    @qml.set_shots(200)
    @qml.qnode(qml.device("default.qubit", wires=3, seed=1))
    def measure(wires):
        qml.X(0), qml.H(1), qml.H(2), qml.S(2)
        return qml.classical_shadow(wires, seed=1)

    result = measure([0, 1, 2])
    assert check(result) == check(tuple(result)) == check(qml.ClassicalShadow(*result))
    check(qml.ClassicalShadow(*measure([2, 0, 1]), wire_map=[2, 0, 1]))
    assert escd.estimate([qml.ClassicalShadow(*result)] * 2, "Z0")[0].rounds == 400
    with pytest.raises(escd.InputError, match="from_pennylane"):
        escd.read_records(qml.ClassicalShadow(*result, wire_map=list("abc")))


def test_mitiq():
    mitiq = pytest.importorskip("mitiq")
    from mitiq.experimental.shadows import shadow_quantum_processing

    a, b, c = cirq.LineQubit.range(3)
    circuit = cirq.Circuit(cirq.X(a), cirq.H(b), cirq.H(c), cirq.S(c))
    simulator = cirq.Simulator(seed=1)

    def execute(rotated):
        return mitiq.MeasurementResult(*simulator.run(rotated).measurements.values())

    check(shadow_quantum_processing(circuit, execute, 60, random_seed=1))


def run_povm(povm, shots=60):
    circuit = QuantumCircuit(3)
    circuit.x(0)
    circuit.h([1, 2])
    circuit.s(2)
    sampler = POVMSampler(StatevectorSampler(seed=np.random.default_rng(1)))
    return sampler.run([circuit], shots=shots, povm=povm).result()


def test_povm_toolbox():
    result = run_povm(ClassicalShadows(3, seed=1, measurement_twirl=True, shot_repetitions=2))
    assert check(result) == check(result[0])
    assert (check(result).rounds, check(result).chosen) == (60, False)

    def turned(angles):
        return MutuallyUnbiasedBasesMeasurements(3, np.ones(3) / 3, np.array(angles), seed=1)

    check(run_povm(turned([np.pi / 2, np.pi, 0])))
    with pytest.raises(escd.InputError, match="other axes"):
        escd.read_records(run_povm(turned([0.3, 0, 0])))


def test_povm_toolbox_with_a_bias_too_slight_for_the_audit():
    povm = LocallyBiasedClassicalShadows(3, np.array([0.4, 0.3, 0.3]), seed=1)
    result = run_povm(povm, shots=150)
    assert check(result).chosen
    assert [each.mean for each in escd.estimate(result, ["Z0", "X1 Y2"])] == [-1, 1]
    with pytest.raises(escd.InputError, match="`plain` needs settings that were drawn at random"):
        escd.estimate(result, "Z0", method="plain")


def test_dataframes():
    records = random_records(100, 3)
    for types in (str, None):
        assert escd.read_records(pd.read_csv(io.StringIO(as_csv(records)), dtype=types)) == records
    counts = pd.read_csv(INPUTS / "counts.csv")
    for table in (counts, counts.groupby(["circuit", "basis", "bits"])["count"].sum()):
        assert escd.read_records(table) == escd.read_records(INPUTS / "counts.csv")
    bits = pd.DataFrame(records.outcomes)
    assert escd.read_records(bits, bases="Z") == escd.Records.from_shots(records.outcomes)


def test_open_files():
    check(INPUTS / "state.npz")
    records = random_records(100, 3)
    for file in (io.StringIO(as_csv(records)), io.BytesIO(as_npz(records))):
        assert escd.read_records(file) == records
        assert not file.closed
    with (INPUTS / "state.npz").open() as file, pytest.raises(escd.InputError, match="mode 'rb'"):
        escd.read_records(file)


@pytest.mark.parametrize(
    ("source", "name"),
    [
        ({"01": 5}, "dict"),
        (np.zeros((5, 2)), "numpy.ndarray"),
        (None, "NoneType"),
        (QuantumCircuit(1), "qiskit.QuantumCircuit"),
        (["01", "11"], "list"),
    ],
)
def test_any_other_type_is_refused_by_name(source, name):
    with pytest.raises(escd.InputError, match=f"not {name}"):
        escd.estimate(source, "Z0")
