"""The default evidence against an independent prototype's delays, at α = 1e-9."""

import numpy as np
import pytest
from qiskit.quantum_info import DensityMatrix, SparsePauliOp

import escd
from escd_studies.catalogue import simulate
from escd_studies.dense_states import WhiteNoise
from escd_studies.evidence import evidence
from escd_studies.hamiltonian import energy_jump
from escd_studies.summary import delays, ratio_of_means
from tests.support import born

ORACLE = {
    "XX, 0.5 → −0.5, 0, 1 shot": 1083,
    "XXX, 0.93 → 0, 0.6, 1 shot": 1864,
    "XX, 0.98 → 0.9, 0.95, 100 shots": 166,
    "XX, 0.98 → 0.9, 0.95, 1,000 shots": 22,
    "X, 0.996 → 0.98, 0.99, 1 shot": 19_600,
}
CENTRED = {
    "Bell, 0.97 → 0.93, min 0.95, 1 shot": 23_100,
    "Bell, 0.97 → 0.93, min 0.95, 100 shots": 1050,
    "GHZ-3, 0.95 → 0.85, min 0.9, 1 shot": 8700,
    "GHZ-5, 0.95 → 0.85, min 0.9, 100 shots": 1040,
    "−H of 6 spins, 9.48 → 8.48, min 9, 1 shot": 10_800,
    "−H of 6 spins, 9.48 → 8.48, min 9, 100 shots": 690,
    "GHZ-10, joint, α = 1e-06, 0.97 → 0.7, min 0.9, 1 shot": 280,
}
NO_WORSE = [
    "GHZ-3, 0.7 → 0.3, min 0.5, 1 shot",
    "GHZ-3, 0.6 → 0.9, min 0.5 and max 0.7, 1 shot",
    "spin chain, 33 terms, 1 shot",
]


@pytest.fixture(scope="module")
def cells():
    return {(cell.case, cell.method): cell for cell in evidence(energy_jump())}


def simulated(cells, case, method):
    cell = cells[case, method]
    simulate([cell], 0, 30, lambda _: None)
    if method == "auto":
        # A mean delay leaves out false alarms, and counts a run with no alarm as one at its cap.
        assert {run.outcome for run in cell.runs} == {"alarm"}
        assert 0.5 < cell.planned / delays(cell.runs).mean() < 2
    return cell.runs


@pytest.mark.parametrize("case", ORACLE)
def test_one_pauli_is_near_the_oracle(cells, case):
    auto, oracle = (simulated(cells, case, method) for method in ("auto", "oracle"))
    error = delays(oracle).std() / len(oracle) ** 0.5
    assert delays(oracle).mean() == pytest.approx(ORACLE[case], abs=3 * error)
    assert ratio_of_means(auto, oracle)[0] <= 1.25


@pytest.mark.parametrize("case", CENTRED)
@pytest.mark.release
def test_fidelities_and_sums_are_as_quick_as_the_prototypes(cells, case):
    assert delays(simulated(cells, case, "auto")).mean() <= 1.2 * CENTRED[case]


@pytest.mark.parametrize("case", NO_WORSE)
def test_little_is_lost_where_centring_does_not_help(cells, case):
    assert ratio_of_means(*(simulated(cells, case, m) for m in ("auto", "shadow")))[0] <= 1.15


def test_a_tiny_heavy_term_costs_next_to_nothing(cells):
    assert (
        delays(simulated(cells, "XX + 0.001·X⊗20, 0.9 → 0, min 0.5, 1 shot", "auto")).mean() < 2500
    )


def test_white_noise_has_qiskits_expectations():
    rng = np.random.default_rng(1)
    state = born.random_state(rng, 3)
    exact = DensityMatrix(0.8 * born.density(state) + 0.2 * np.eye(8) / 8)
    labels = ["IIY", "XZI", "YXZ", "ZIX"]
    results = escd.estimate(WhiteNoise(state, 0.8, 20).measure(rng, 4000), labels, method="matched")
    for label, result in zip(labels, results, strict=True):
        expected = exact.expectation_value(SparsePauliOp(label)).real
        assert result.mean == pytest.approx(expected, abs=3.5 * result.stderr)
