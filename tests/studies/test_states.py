"""The studies' samplers against dense matrices and Stim."""

import itertools
from functools import reduce

import numpy as np
import pytest
import stim
from scipy.stats import chi2

from escd_shared.ensembles import joint
from escd_studies.stabilizer_states import FlippedStabilizers, outcomes
from escd_studies.states import BasisState, Parities
from tests.support import born

X = np.array([[0, 1], [1, 0]])


def parity_matrix(qubits, theta):
    return (np.eye(2**qubits) + theta * reduce(np.kron, [X] * qubits)) / 2**qubits


def as_stim(setting):
    bits = joint.to_tableaux(setting[None])[0].astype(bool)
    d = len(bits) // 2
    return stim.Tableau.from_numpy(
        x2x=bits[:d, :d],
        x2z=bits[:d, d:-1],
        z2x=bits[d:, :d],
        z2z=bits[d:, d:-1],
        x_signs=bits[:d, -1],
        z_signs=bits[d:, -1],
    )


def stim_probability(preparation, setting, bits):
    simulator = stim.TableauSimulator()
    simulator.do_tableau(preparation.then(as_stim(setting)), range(len(bits)))
    probability = 1.0
    for qubit, bit in enumerate(bits):
        probability *= (1 + simulator.peek_z(qubit) * (1 - 2 * int(bit))) / 2
        if not probability:
            break
        simulator.postselect_z(qubit, desired_value=bool(bit))
    return probability


@pytest.mark.parametrize(
    ("state", "matrix"),
    [
        (Parities(1, [0.7]), parity_matrix(1, 0.7)),
        (Parities(3, [-0.6]), parity_matrix(3, -0.6)),
        (Parities(2, [0.9, -0.5]), np.kron(parity_matrix(2, -0.5), parity_matrix(2, 0.9))),
        (BasisState("011"), np.diag(np.eye(8)[0b011])),
    ],
)
def test_local_records_follow_the_born_rule(state, matrix):
    qubits, rounds = state.shape.qubits, 200_000
    records = state.measure(np.random.default_rng(1), rounds)
    settings = list(itertools.product(range(3), repeat=qubits))
    chances = np.ravel([born.probabilities(matrix, born.local_unitary(each)) for each in settings])
    cells = np.ravel_multi_index(records.settings.T, (3,) * qubits) * 2**qubits
    counts = np.bincount(cells + records.outcomes @ 2 ** np.arange(qubits), minlength=len(chances))
    possible = chances > 1e-12
    expected = chances[possible] * rounds / len(settings)
    assert not counts[~possible].any()
    assert chi2.sf(((counts[possible] - expected) ** 2 / expected).sum(), possible.sum() - 1) > 1e-3


@pytest.mark.parametrize("flipped", [0, 1])
def test_all_coins_together_give_stims_distribution_exactly(flipped):
    rng, qubits = np.random.default_rng(2), 4
    coins = np.arange(2**qubits, dtype=np.uint64)
    largest = 0
    for _ in range(150):
        preparation, setting = joint.draw(rng, 2, qubits)
        generators = preparation[qubits:].copy()
        settings = np.repeat(setting[None], len(coins), axis=0)
        words = outcomes(settings, generators, np.full(len(coins), flipped, np.uint8), coins)
        preparation[qubits, 2] ^= np.uint64(flipped)
        prepared = as_stim(preparation)
        exact = [stim_probability(prepared, setting, b) for b in born.bits_of(range(16), qubits)]
        assert list(np.bincount(words.astype(int), minlength=16) / 16) == exact
        largest = max(largest, *exact)
    assert largest >= 0.5, "some round must reveal several stabilizers at once"


@pytest.mark.parametrize("qubits", [32, 64])
def test_stim_allows_every_outcome_of_a_large_ghz_state(qubits):
    circuit = stim.Circuit("H 0\n" + "\n".join(f"CX 0 {q}" for q in range(1, qubits)))
    ghz, rng = stim.Tableau.from_circuit(circuit), np.random.default_rng(3)

    def allowed(fidelity):
        records = FlippedStabilizers.ghz(qubits, fidelity).measure(rng, 60)
        pairs = zip(records.settings, records.outcomes, strict=True)
        return [stim_probability(ghz, setting, bits) > 0 for setting, bits in pairs]

    assert all(allowed(1))
    assert not all(allowed(0))


@pytest.mark.parametrize(
    ("state", "matrix"),
    [
        (FlippedStabilizers.parity(2, -0.5), parity_matrix(2, -0.5)),
        (
            FlippedStabilizers.ghz(2, 0.8),
            np.array([[0.5, 0, 0, 0.3], [0] * 4, [0] * 4, [0.3, 0, 0, 0.5]]),
        ),
    ],
)
def test_joint_shadows_average_to_the_mixed_state(state, matrix):
    records = state.measure(np.random.default_rng(4), 5000)
    rows = np.array(
        [
            as_stim(setting).to_unitary_matrix(endian="little")[bits[0] + 2 * bits[1]]
            for setting, bits in zip(records.settings, records.outcomes, strict=True)
        ]
    )
    shadow = 5 * rows.conj().T @ rows / len(rows) - np.eye(4)
    assert np.abs(shadow - matrix).max() < 0.05
