"""What Aer measures, against dense matrices and Stim."""

from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
import stim
from qiskit import qasm2
from qiskit.quantum_info import DensityMatrix, Operator
from scipy import stats

from escd_lab.sources.aer import parts
from escd_lab.sources.aer.config import AerConfig
from escd_lab.sources.aer.gates import basic_gates, is_clifford
from escd_lab.sources.aer.methods import Method
from escd_shared.ensembles import joint, local
from escd_shared.errors import EscdError
from tests.support import born

HEAD = 'OPENQASM 2.0; include "qelib1.inc"; '
CLIFFORD = HEAD + "qreg q[3]; h q[0]; s q[0]; x q[2]; h q[1]; cx q[1], q[2]; sdg q[2];"
GENERAL = CLIFFORD + "ry(0.7) q[1]; t q[2]; crz(1.1) q[1], q[0];"
PAULI_NOISE = {
    "dephasing": {"0": 0.3, "2": 0.1},
    "depolarizing": {"all": 0.05, "1": 0.25},
    "readout": {"0": 0.12, "2": 0.02},
}
ALL_NOISE = PAULI_NOISE | {"amplitude_damping": {"1": 0.1, "2": 0.4}}
I, X, Z = np.eye(2), np.array([[0, 1], [1, 0]]), np.diag([1, -1])  # noqa: E741
Y = 1j * X @ Z


def experiment_of(qasm, method=None, grouped=False, **keys):
    table = AerConfig.model_validate({"name": "s", "qasm": qasm, "split": False, **keys})
    experiment = table.schedule(Path()).phases[0].experiment
    return replace(experiment, method=Method(method, 0, 0, grouped)) if method else experiment


def measure(experiment, rounds):
    return experiment.measure(np.random.default_rng(1), rounds)


def strength(noise, channel, qubit):
    table = noise.get(channel, {})
    return table.get(str(qubit), table.get("all", 0))


def noisy_state(qasm, noise):
    """The manual's channels, written out as Kraus operators."""
    state = DensityMatrix(qasm2.loads(qasm)).data
    for qubit in range(3):
        g, p, d = (
            strength(noise, name, qubit)
            for name in ("amplitude_damping", "dephasing", "depolarizing")
        )
        for kraus in (
            [np.diag([1, np.sqrt(1 - g)]), np.array([[0, np.sqrt(g)], [0, 0]])],
            [np.sqrt(1 - p / 2) * I, np.sqrt(p / 2) * Z],
            [np.sqrt(1 - d) * I] + [np.sqrt(d / 4) * each for each in (I, X, Y, Z)],
        ):
            wide = [reduce(np.kron, [k if q == qubit else I for q in (2, 1, 0)]) for k in kraus]
            state = sum(each @ state @ each.conj().T for each in wide)
    return state


def distinct_settings(records):
    places = {}
    which = [places.setdefault(each.tobytes(), len(places)) for each in records.settings]
    return records.settings[np.unique(which, return_index=True)[1]], np.array(which)


def born_p_value(records, qasm, noise, pooled=True):
    """Uniform if each outcome follows the Born rule for its own round's setting.

    If `pooled`, outcomes are classed by the rank of their probability, whatever their setting.
    """
    state = noisy_state(qasm, noise)
    flips = [strength(noise, "readout", qubit) for qubit in (2, 1, 0)]
    confusion = reduce(np.kron, [(1 - flip) * I + flip * X for flip in flips])
    unitary = born.local_unitary if records.shape.ensemble == "local" else born.joint_unitary
    distinct, which = distinct_settings(records)
    chances = np.array([confusion @ born.probabilities(state, unitary(each)) for each in distinct])
    which = np.repeat(which, records.shape.shots_per_setting)
    if not pooled:
        seen = np.bincount(8 * which + records.outcomes @ [1, 2, 4], minlength=chances.size)
        expected = (np.bincount(which)[:, None] * chances).ravel()
        return stats.chisquare(seen, expected, ddof=len(distinct) - 1).pvalue
    chances = chances[which]
    ranks = chances.argsort(axis=1).argsort(axis=1)
    seen = ranks[np.arange(len(records)), records.outcomes @ [1, 2, 4]]
    expected = np.sort(chances, axis=1).sum(axis=0) + 1e-9
    return stats.chisquare(np.bincount(seen, minlength=8), expected).pvalue


@pytest.mark.parametrize(
    ("qasm", "noise", "method", "grouped", "ensemble", "rounds", "shots"),
    [
        (GENERAL, ALL_NOISE, "density_matrix", True, "local", 50_000, 1),
        (GENERAL, ALL_NOISE, "density_matrix", True, "local", 300, 250),
        (GENERAL, ALL_NOISE, "density_matrix", False, "local", 20, 4500),
        (GENERAL, ALL_NOISE, "statevector", False, "local", 2500, 1),
        (GENERAL, {"readout": {"all": 0.1}}, "statevector", False, "local", 1500, 2),
        (CLIFFORD, PAULI_NOISE, "stabilizer", False, "local", 2500, 1),
        (
            CLIFFORD + "reset q[1];",
            {"readout": {"all": 0.1}},
            "statevector",
            False,
            "local",
            9,
            200,
        ),
        (CLIFFORD, PAULI_NOISE, "stabilizer", False, "joint", 50, 30),
        (GENERAL, ALL_NOISE, "statevector", False, "joint", 60, 30),
        (GENERAL, ALL_NOISE, "density_matrix", False, "joint", 30, 500),
    ],
    ids=range(10),
)
def test_records_follow_the_born_rule(qasm, noise, method, grouped, ensemble, rounds, shots):
    keys = {"noise": noise, "ensemble": ensemble, "shots_per_setting": shots}
    records = measure(experiment_of(qasm, method, grouped, **keys), rounds)
    assert len(records) == rounds * shots
    assert born_p_value(records, qasm, noise) > 1e-4
    assert born_p_value(records, qasm + "s q[0]; s q[0];", noise) < 1e-6


@pytest.mark.parametrize("channel", sorted(ALL_NOISE))
@pytest.mark.parametrize("strength", [0.3, 1.0])
def test_one_strength_acts_once_on_every_qubit(channel, strength):
    qasm, noise = GENERAL + "id q[0];", {channel: {"all": strength}}
    records = measure(experiment_of(qasm, noise={channel: strength}, shots_per_setting=50), 200)
    assert born_p_value(records, qasm, noise) > 1e-4


def test_the_born_test_notices_each_channel():
    records = measure(experiment_of(GENERAL, noise=ALL_NOISE), 50_000)
    for channel, table in ALL_NOISE.items():
        weaker = ALL_NOISE | {channel: {key: value / 2 for key, value in table.items()}}
        assert born_p_value(records, GENERAL, weaker) < 1e-6, channel


def test_grouping_keeps_the_order_drawn_and_shots_exchangeable():
    experiment = experiment_of(HEAD + "qreg q[1];", noise={"depolarizing": 1})
    assert experiment.method.grouped
    records = measure(experiment, 30_000)
    drawn = np.random.default_rng(1).integers(0, 3, (30_000, 1), dtype=np.uint8)
    assert np.array_equal(records.settings, drawn)
    for basis in range(3):
        signs = 1.0 - 2 * records.outcomes[drawn == basis]
        # Sorted counts would show at short lags, and a run used twice at a long one.
        overlaps = np.correlate(signs, signs, "full")[len(signs) :]
        assert np.abs(overlaps).max() < 6 * np.sqrt(len(signs))


@pytest.mark.parametrize("method", ["stabilizer", "statevector"])
@pytest.mark.parametrize("ensemble", ["local", "joint"])
def test_rounds_do_not_share_their_noise(method, ensemble):
    keys = {"noise": {"depolarizing": 1}, "ensemble": ensemble}
    bits = measure(experiment_of(HEAD + "qreg q[2];", method, **keys), 400).outcomes @ [1, 2]
    assert stats.chisquare(np.bincount(4 * bits[::2] + bits[1::2], minlength=16)).pvalue > 1e-4


def test_long_rounds_replay_no_shots(monkeypatch):
    keys = {"noise": {"depolarizing": 1}, "shots_per_setting": 2200}
    experiment = experiment_of(HEAD + "qreg q[24];", **keys)
    # A replayed shot has the same noise, so it gives the same bits if both rounds measure Z.
    monkeypatch.setattr(local, "draw", lambda *_: np.full((2, 24), local.Z, np.uint8))
    outcomes = measure(experiment, 2).outcomes
    # Chance repeats about 1 row. Two runs of 2,200 shots would repeat 87.
    assert len(outcomes) - len(np.unique(outcomes, axis=0)) < 8


def test_a_thousand_qubits_keep_their_places():
    gates = "".join(f"x q[{q}];" for q in range(1, 1024, 3))
    gates += "".join(f"u3(pi/2, pi/2, pi) q[{q}];" for q in range(2, 1024, 3))
    records = measure(experiment_of(f"{HEAD} qreg q[1024]; {gates}"), 1)
    kinds = np.arange(1024) % 3  # |0>, |1> and |+i>
    certain = records.settings[0] == np.array([2, 2, 1])[kinds]
    assert certain.sum() > 250
    assert np.array_equal(records.outcomes[0, certain], kinds[certain] == 1)


def test_joint_outcomes_on_64_qubits_are_possible_by_stim():
    # Half of all bitstrings are often possible, so it takes a dozen rounds to catch a mistake.
    gates = "h q[0]; s q[0]; x q[5];" + "".join(f"cx q[{q}], q[{q + 1}];" for q in range(63))
    records = measure(experiment_of(f"{HEAD} qreg q[64]; {gates}", ensemble="joint"), 12)
    preparation = stim.Circuit("H 0\nS 0\nX 5\n" + "\n".join(f"CX {q} {q + 1}" for q in range(63)))
    tableaux, certain = joint.to_tableaux(records.settings).astype(bool), 0
    for table, bits in zip(tableaux, records.outcomes, strict=True):
        simulator = stim.TableauSimulator()
        simulator.do(preparation)
        unitary = stim.Tableau.from_numpy(
            x2x=table[:64, :64],
            x2z=table[:64, 64:128],
            z2x=table[64:, :64],
            z2z=table[64:, 64:128],
            x_signs=table[:64, 128],
            z_signs=table[64:, 128],
        )
        simulator.do_tableau(unitary, list(range(64)))
        for qubit, bit in enumerate(bits):
            certain += simulator.peek_z(qubit) != 0
            simulator.postselect_z(qubit, desired_value=bool(bit))
    assert certain >= 6


@pytest.mark.parametrize(
    ("gates", "clifford"),
    [
        ("rx(pi/2) q[0]; u3(pi, pi/4, pi/4) q[1]; cy q[1], q[0]; rzz(pi/2) q[0], q[1];", True),
        ("gate g a, b { ry(-pi/2) b; swap a, b; } g q[0], q[1]; barrier q; id q[0];", True),
        ("h q[0]; rz(pi/2 + 1e-5) q[0];", False),
        ("ch q[0], q[1]; t q[0];", False),
    ],
)
def test_rewriting_keeps_the_unitary_and_recognises_cliffords(gates, clifford):
    legacy = qasm2.LEGACY_CUSTOM_INSTRUCTIONS
    circuit = qasm2.loads(f"{HEAD} qreg q[2]; {gates}", custom_instructions=legacy)
    assert Operator(basic_gates(circuit)).equiv(circuit, atol=1e-9, rtol=0)
    assert is_clifford(basic_gates(circuit)) == clifford


def test_a_failed_run_is_an_error_and_not_a_short_block():
    with pytest.raises(EscdError, match="Aer failed"):
        measure(experiment_of(GENERAL, "stabilizer"), 5)


@pytest.mark.parametrize(
    ("largest", "rounds", "shots"), [(6, 50_000, 1), (6, 200, 1000), (1, 4000, 12)]
)
@pytest.mark.parametrize("pair", [(0, 2), (2, 1)])
def test_separate_parts_follow_the_born_rule_together(monkeypatch, pair, largest, rounds, shots):
    monkeypatch.setattr(parts, "MAX_SMALL_QUBITS", largest)
    qasm = HEAD + "qreg q[3]; h q; reset q[1]; rx(1) q[1]; t q[0]; ry(0.4) q[2];"
    qasm += "cu3(1.9, 0.3, 1) q[{}], q[{}];".format(*pair)
    experiment = experiment_of(qasm, split=True, noise=ALL_NOISE, shots_per_setting=shots)
    assert len(experiment.small) == (2 if largest == 6 else 1)
    records = measure(experiment, rounds)
    assert born_p_value(records, qasm, ALL_NOISE, pooled=False) > 1e-4
    for wrong in ({"readout": {"2": 0.12, "0": 0.02}}, {"dephasing": {"2": 0.3, "0": 0.1}}):
        assert born_p_value(records, qasm, ALL_NOISE | wrong, pooled=False) < 1e-6


def test_equal_parts_share_no_random_numbers_and_impossible_outcomes_never_come():
    gates = "h q[0]; h q[1];" + "".join(f"cx q[{q}], q[{q + 2}];" for q in range(10))
    records = measure(experiment_of(f"{HEAD} qreg q[12]; {gates}", split=True), 50_000)
    in_z = records.outcomes[(records.settings[:, 1::2] == local.Z).all(axis=1), 1::2]
    assert {tuple(row) for row in in_z} == {(0,) * 6, (1,) * 6}
    bits = records.outcomes[:, :2] @ [1, 2]
    assert stats.chisquare(np.bincount(bits)).pvalue > 1e-4


def test_a_seed_keeps_a_stream_whole_if_it_can_be():
    def how(gates, **keys):
        return str(experiment_of(f"{HEAD} qreg q[30]; {gates}", **{"split": None} | keys))

    assert how("", seed=1) == how("", ensemble="joint") == "Aer's stabilizer method"
    assert how("") == how("", seed=1, split=True) == how("t q;", seed=1)
    assert how("").startswith("30 separate parts")
    chain = "".join(f"cx q[0], q[{q}];" for q in range(1, 25))
    assert how(chain + "t q[29];").endswith("; 25 qubits by Aer's stabilizer method")
