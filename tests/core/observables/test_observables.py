import contextlib
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, Operator, Pauli, SparsePauliOp, Statevector

import escd
from escd import Records
from escd_core import limits
from escd_core.observables.each import expanded
from escd_core.observables.spec import ObservableSpec
from escd_shared.ensembles import joint
from escd_shared.layout import Layout
from escd_shared.records import Shape
from tests.support import born

RECORDS = born.measure(
    np.random.default_rng(1), born.random_state(np.random.default_rng(2), 3), 500
)
SUM = SparsePauliOp.from_list([("ZIY", 0.5), ("IXI", -2), ("III", 1)])
BIG_ENDIAN = SparsePauliOp.from_list([("YIZ", 0.5), ("IXI", -2), ("III", 1)]).to_matrix()
PLUS_I_ONE = Statevector.from_label("1r")


def mean(observable):
    return escd.estimate(RECORDS, [observable])[0].mean


@pytest.mark.parametrize(
    "spelling",
    [
        SUM,
        SUM.to_matrix(),
        Operator(SUM),
        {"terms": SUM},
        {"matrix": SUM.to_matrix().tolist()},
        {"terms": SUM.to_list()},
        {"terms": {"ZIY": "(0.5+0j)", "-IXI": [2, 0], "": 1}},
        {"terms": [["z2 y0", 0.25], ["Y0Z2", 0.25], ["X1", "-2"], ["I", 1], ["X0", 0]]},
        {"terms": [["YIZ", 0.5], ["X1", -2], ["III", 1]], "qubit_order": "big"},
        {"terms": [["IYZ", 0.5], ["X2", -2], ["III", 1]], "qubits": [2, 0, 1]},
        {"terms": [["ZYI", 0.5], ["X2", -2], ["I", 1]], "qubits": [2, 0, 1], "qubit_order": "big"},
        {"matrix": BIG_ENDIAN, "qubit_order": "Big"},
        {"openfermion": "QubitOperator:\r\n(0.5+0j) [Y0 Z2] +\r\n-2.0 [X1] +\r\n1e+00 []\r\n"},
        {"openfermion": "5e-1 [Y0 Z2] - 2 [X1] + []", "qubit_order": "big"},
    ],
)
def test_spellings_of_one_sum_agree(spelling):
    assert mean(spelling) == pytest.approx(0.5 * mean("Y0 Z2") - 2 * mean("X1") + 1)


@pytest.mark.parametrize(
    "spelling",
    [
        {"state": PLUS_I_ONE, "qubits": [2, 0]},
        {"state": [0, 0, 0.7071, "0.7071i"], "qubits": [2, 0]},
        {"state": [0, 0.7071, 0, [0, 0.7071]], "qubits": [2, 0], "qubit_order": "big"},
        {"matrix": DensityMatrix(PLUS_I_ONE), "qubits": [2, 0]},
        {"stabilizers": ["+IY", "-ZY"], "qubits": [2, 0]},
        {"stabilizers": ["Y0", "-Z1"], "qubits": [2, 0]},
        {"stabilizers": ["Y_", "-_Z"], "qubits": [2, 0], "qubit_order": "big"},
    ],
)
def test_spellings_of_one_fidelity_agree(spelling):
    assert mean(spelling) == pytest.approx((1 + mean("Y2") - mean("Z0") - mean("Y2 Z0")) / 4)


def test_a_qiskit_pauli_keeps_its_sign():
    assert mean(Pauli("-ZIY")) == mean("-ZIY") == -mean("Y0 Z2") != 0


@pytest.mark.parametrize(
    ("observable", "field", "words"),
    [
        ({"matrix": [[1, 1], [0, 1]], "qubits": [0]}, ".matrix", "not Hermitian: entry [0][1]"),
        ({"matrix": [[1, 0], [0, float("nan")]], "qubits": [0]}, ".matrix[1][1]", "NaN"),
        ({"matrix": np.diag([1, np.inf]), "qubits": [0]}, ".matrix[1][1]", "finite"),
        ({"matrix": [[1, 0], [0]], "qubits": [0]}, ".matrix[1]", "square"),
        ({"matrix": [[1, 0], [0, -1]]}, ".matrix", "Set `qubits`"),
        ({"state": [1, 1], "qubits": [0]}, ".state", "norm 1.41"),
        ({"state": [True, 0], "qubits": [0]}, ".state[0]", "not a number"),
        ({"state": DensityMatrix(np.eye(2) / 2), "qubits": [0]}, ".state", "pure state"),
        ({"state": [0] * 8192}, ".state", "limit is 12 qubits"),
        ({"pauli": "X3"}, ".pauli", "use 0 to 2"),
        ({"pauli": "XX"}, ".pauli", "2 letters but the stream has 3"),
        ({"pauli": "X0 Y0"}, ".pauli", "twice"),
        ({"pauli": "XQZ"}, ".pauli", "no Pauli label"),
        ({"pauli": ""}, ".pauli", "empty"),
        ({"pauli": "X", "qubits": [3]}, ".qubits", "out of range"),
        ({"pauli": "XX", "qubits": [1, 1]}, ".qubits", "each once"),
        ({"terms": [["X0", [1, 0.1]]]}, ".terms", "not Hermitian"),
        ({"terms": [["X0", "1e-3j"], ["", 1e9]]}, ".terms", "not Hermitian"),
        ({"terms": [["X0", 1], [0.5, "X1"]]}, ".terms[1]", "no Pauli label"),
        ({"terms": [["X0", 10**400]]}, ".terms[0]", "too large"),
        ({"terms": [["X0", 1], ["X0", -1]]}, "", "every state"),
        ({"openfermion": "0.5 [X0] +\n0.5 [X7]"}, ".openfermion", "term 2: qubit 7"),
        ({"openfermion": "0.5 [1^ 0]"}, ".openfermion", "term 1"),
        ({"openfermion": "0.5 [X0] + 0.3"}, ".openfermion", "term 2: cannot read"),
        ({"stabilizers": ["XXX", "ZZI"]}, ".stabilizers", "one generator a qubit"),
        ({"stabilizers": ["XXX", "ZII", "IZZ"]}, ".stabilizers[1]", "anticommutes"),
        ({"stabilizers": ["ZIZ", "ZZI", "-IZZ"]}, ".stabilizers[2]", "independent"),
        ({"pauli": "X0", "terms": [["X0", 1]]}, "", "exactly one"),
        ({}, "", "found none"),
        ({"pauli": "X0", "maximum": 1}, ".maximum", "unknown field"),
        ({"pauli": "X0", "min": 0.6}, ".min", "above max"),
        ({"pauli": "X0", "max": -1.1}, ".max", "no state can meet"),
        ({"pauli": "X0", "min": -1, "max": 1}, ".min", "no state can leave"),
        ({"terms": [["X0", 3], ["Z0", 4]], "max": 5.5}, ".max", "between -5 and 5"),
        ({"pauli": "X0", "max": None}, "", "`min`, `max` or both"),
        ({"pauli": "X0", "max": float("nan")}, ".max", "finite"),
        ({"pauli": "X0", "max": True}, ".max", "not true or false"),
        ({"pauli": "X0", "weight": 0}, ".weight", "greater than"),
    ],
)
def test_a_bad_observable_is_refused_with_field_and_cause(observable, field, words):
    with pytest.raises(escd.InputError) as caught:
        escd.detect(
            RECORDS, {"observables": [{"pauli": "Z0", "max": 0}, {"max": 0.5} | observable]}
        )
    assert caught.value.field == f"observables[1]{field}"
    assert words in caught.value.reason


@pytest.mark.parametrize(
    ("options", "field"),
    [
        ({"alpha": 0}, "alpha"),
        ({"alpha": 1}, "alpha"),
        ({"statistic": "page"}, "statistic"),
        ({"start": -1}, "start"),
        ({"start": "yesterday"}, "start"),
        ({"holdoff": 5}, "holdoff"),
        ({"name": "a/b"}, "name"),
        ({"threshold": 5}, "threshold"),
        ({"observables": []}, "observables"),
        ({"observables": [{"name": "a", "pauli": "Z0", "max": 0}] * 2}, "observables[1].name"),
    ],
)
def test_a_bad_monitor_is_refused_by_field(options, field):
    with pytest.raises(escd.InputError) as caught:
        escd.detect(RECORDS, {"observables": [{"pauli": "Z0", "max": 0}]} | options)
    assert caught.value.field == field


def test_a_large_stabilizer_fidelity_needs_the_joint_ensemble():
    rng = np.random.default_rng(3)
    fidelity = {"stabilizers": [f"Z{q}" for q in range(13)]}
    with pytest.raises(escd.InputError, match="Use a joint stream"):
        escd.estimate(born.product_records(rng, [[0, 0, 1]] * 13, 5), fidelity)
    mixed = Records(Shape(13, "joint"), joint.draw(rng, 900, 13), rng.integers(0, 2, (900, 13)))
    (result,) = escd.estimate(mixed, fidelity)
    assert abs(result.mean) < 4 * result.stderr < 0.2


numbers = st.floats() | st.integers() | st.sampled_from([0, 1, -1, 0.5, "1j", 1e-200, 1e30])
labels = st.text("IXYZ012 -+_[]", max_size=6) | st.sampled_from(["X0", "ZYX", "Z1 Y2"])
junk = st.recursive(numbers | labels | st.none(), lambda inner: st.lists(inner, max_size=4))
pairs = st.lists(numbers, min_size=2, max_size=2)
forms = st.one_of(
    st.fixed_dictionaries({"pauli": labels}),
    st.fixed_dictionaries({"terms": st.lists(st.tuples(labels, numbers), max_size=3) | junk}),
    st.fixed_dictionaries({"openfermion": st.text("XZ01[]+-.5j e\n", max_size=16)}),
    st.fixed_dictionaries({"stabilizers": st.lists(labels, max_size=3)}),
    st.fixed_dictionaries({"state": pairs | junk, "qubits": st.just([1])}),
    st.fixed_dictionaries({"matrix": st.tuples(pairs, pairs) | junk, "qubits": st.just([1])}),
)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=600)
@given(forms, numbers)
def test_any_observable_gives_a_finite_result_or_a_clear_refusal(form, bound):
    with contextlib.suppress(escd.InputError):
        result = escd.detect(RECORDS, {"observables": [form | {"max": bound}]})
        assert np.isfinite(result.log_statistic)
    with contextlib.suppress(escd.InputError):
        assert escd.plan(form | {"max": bound}, violation=0.01).delay_rounds > 0


@pytest.mark.parametrize("diagonal", [[-1e6, -1e6], [1e6, 1e6 + 3]])
def test_a_large_offset_does_not_excuse_a_matrix_that_is_not_hermitian(diagonal):
    records = escd.Records.from_shots(["0", "1"], "Z")
    with pytest.raises(escd.InputError, match="not Hermitian"):
        escd.estimate(records, [np.diag(diagonal) + np.array([[0, 0.05], [0, 0]])])
    rounded = np.diag(diagonal) + np.array([[1e-10j, 0.05], [0.05 + 1e-10, 0]])
    assert escd.estimate(records, [rounded])[0].mean == pytest.approx(np.mean(diagonal))


def test_too_many_edges_are_refused_before_they_are_written_out(monkeypatch):
    monkeypatch.setattr(limits, "OBSERVABLES", 90)
    edges = list(itertools.combinations(range(200), 2))
    few, many = (ObservableSpec(each="edge", edges=own) for own in (edges[:10], edges))
    assert len(list(expanded([few], 200, Layout()))) == 90
    tracemalloc.start()
    try:
        with pytest.raises(escd.InputError, match="more than 90"):
            list(expanded([many], 200, Layout()))
        assert tracemalloc.get_traced_memory()[1] < 200 * len(edges)
    finally:
        tracemalloc.stop()
