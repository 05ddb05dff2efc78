import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.primitives import StatevectorSampler

from escd import Records
from escd_shared.errors import InputError
from tests.support.sampled import ONES, two_registers


def test_strings_have_qubit_0_rightmost_and_arrays_have_it_first():
    strings = ["001", "1 01"]
    for bits in (strings, np.array(strings), [[1, 0, 0], [1, 0, 1]]):
        records = Records.from_shots(bits, "Zxy")
        assert records.outcomes.tolist() == [[1, 0, 0], [1, 0, 1]]
        assert records.settings.tolist() == [[1, 0, 2]] * 2
    assert Records.from_shots(strings).settings.tolist() == [[2, 2, 2]] * 2
    assert Records.from_shots(strings, ["XXY", "ZXX"]).settings.tolist() == [[1, 0, 0], [0, 0, 2]]
    assert Records.from_shots(strings * 3, "X", shots_per_setting=2).rounds == 3


def test_only_fixed_bases_are_chosen_and_every_part_remembers():
    fixed, listed = (Records.from_shots(["01"] * 4, bases) for bases in ("Z", ["ZZ"] * 4))
    assert (fixed.chosen, listed.chosen, fixed == listed) == (True, False, True)
    assert [part.chosen for part in (fixed[1:3], listed[1:3], *fixed.split(2))] == [1, 0, 1, 1]
    assert Records.concatenate([listed, fixed]).chosen
    assert not Records.concatenate([listed, listed]).chosen


@pytest.mark.parametrize(
    ("bits", "bases", "message"),
    [
        (["01", "1"], "Z", r"bits\[1\]: there are 1 bits"),
        (["01", "0é"], "Z", r"bits\[1\]: the bits '0é'"),
        (["0x3"], "Z", "hold 'x'"),
        ([""], "Z", "missing"),
        ([0, 1, 1], "Z", r"not the shape \(3,\)"),
        ({"01": 5}, "Z", "not a dict"),
        ([[0, 1], [1]], "Z", "differ in length"),
        ([[1, -1]], "Z", "0 is eigenvalue"),
        (["01"], "XYZ", "3 letters, but a shot has 2"),
        (["01"], "IZ", "holds 'I'"),
        (["01"], "", "missing"),
        (["01"], None, "give a letter"),
        (["01"], [[2, 2]], "write the letters"),
        (["01"] * 3, ["XX", "ZZ"], "2 for 3 shots"),
    ],
)
def test_bad_shots_are_refused_with_their_place(bits, bases, message):
    with pytest.raises(InputError, match=message):
        Records.from_shots(bits, bases)


def test_a_samplers_registers_lie_end_to_end():
    result = two_registers(shots=50)
    records = Records.from_sampler(result)
    assert (records.chosen, records.rounds) == (True, 50)
    assert np.flatnonzero(records.outcomes.all(axis=0)).tolist() == ONES
    assert records == Records.from_shots(result[0].join_data().get_bitstrings())
    assert records == Records.from_sampler(result[0]) == Records.from_sampler([result[0].data])
    assert Records.from_sampler(result[0].data.alpha).shape.qubits == 10
    assert Records.from_sampler(result, "X", shots_per_setting=10).rounds == 5
    with pytest.raises(InputError, match="has 13 qubits, and job 1 has 10"):
        Records.from_sampler([result, result[0].data.alpha])
    with pytest.raises(InputError, match="not a dict"):
        Records.from_sampler(result[0].data.alpha.get_counts())


def test_a_circuit_with_its_own_bases_is_a_round():
    circuit = QuantumCircuit(QuantumRegister(2), ClassicalRegister(2, "c"))
    circuit.rx(Parameter("angle"), 0)
    circuit.measure([0, 1], [0, 1])
    sweep = (circuit, [[0], [np.pi], [0]])
    result = StatevectorSampler().run([sweep], shots=4).result()
    records = Records.from_sampler(result, ["ZX", "ZY", "XZ"])
    assert (records.chosen, records.settings.tolist()) == (False, [[0, 2], [1, 2], [2, 0]])
    assert records.outcomes[:, 0].tolist() == [0] * 4 + [1] * 4 + [0] * 4
    with pytest.raises(InputError, match="2 for 3 circuits"):
        Records.from_sampler(result, ["ZX", "ZY"])

    uneven = StatevectorSampler().run([(circuit, [0], 2), (circuit, [0], 3)]).result()
    with pytest.warns(UserWarning, match="cannot be rounds of one size"):
        records = Records.from_sampler(uneven, ["ZX", "ZY"])
    assert (records.chosen, records.settings[:, 0].tolist()) == (True, [0, 0, 1, 1, 1])
