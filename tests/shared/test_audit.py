import copy
import itertools
import math
import pickle

import numpy as np
import pytest
import stim
from scipy import special, stats

from escd_shared import audit
from escd_shared.audit import SettingAudit, findings
from escd_shared.ensembles import ENSEMBLES, joint
from escd_shared.records import Records, Shape


def records_of(settings, ensemble="local", shots=1):
    settings = np.asarray(settings)
    qubits = settings.shape[1] // (1 if ensemble == "local" else 2)
    bits = np.zeros((len(settings) * shots, qubits), np.uint8)
    return Records(Shape(qubits, ensemble, shots), settings, bits)


def fault_of(settings, ensemble="local", shots=1):
    records = records_of(settings, ensemble, shots)
    check = SettingAudit(records.shape)
    check.add(records)
    return check.fault()


def uniform(rounds, qubits, seed=0):
    return np.random.default_rng(seed).integers(0, 3, (rounds, qubits), dtype=np.uint8)


def every_basis(qubits):
    return np.array(list(itertools.product(range(3), repeat=qubits)))


@pytest.mark.parametrize(
    ("ensemble", "qubits", "rounds"),
    [
        *(("local", qubits, 30_000) for qubits in (1, 2, 3, 20, 100)),
        ("local", 1024, 1000),
        ("local", 16_384, 200),
        *(("joint", qubits, 20_000) for qubits in (1, 2, 5)),
        ("joint", 64, 300),
    ],
)
def test_honest_settings_pass_after_every_batch(ensemble, qubits, rounds):
    rng = np.random.default_rng(qubits)
    records = records_of(ENSEMBLES[ensemble].draw(rng, rounds, qubits), ensemble)
    check = SettingAudit(records.shape)
    assert check.fault() is None
    cuts = sorted({*range(10), *rng.integers(0, rounds, 25), rounds})
    for start, stop in itertools.pairwise(cuts):
        check = copy.deepcopy(check)
        check.add(records[start:stop])
        assert check.fault() is None


def test_cliffords_from_stim_pass():
    tableaux = []
    everything = list(stim.Tableau.iter_all(2))
    for pick in np.random.default_rng(1).integers(0, len(everything), 3000):
        xx, xz, zx, zz, x_signs, z_signs = everything[pick].to_numpy()
        tableaux.append(np.block([[xx, xz, x_signs[:, None]], [zx, zz, z_signs[:, None]]]))
    assert fault_of(joint.from_tableaux(np.array(tableaux, np.uint8)), "joint") is None


@pytest.mark.parametrize("chance", [1 / 3, 1 / 9, 0.5, 1e-4])
@pytest.mark.parametrize("trials", [1, 7, 300])
def test_a_count_is_refused_only_where_the_exact_martingale_has_crossed(chance, trials):
    hits = np.arange(trials + 1)
    exact = special.betaln(hits + 0.5, trials - hits + 0.5) - special.betaln(0.5, 0.5)
    exact -= hits * math.log(chance) + (trials - hits) * math.log1p(-chance)
    refused = np.array([findings.outlier(s, trials, chance, 5.0) is not None for s in hits])
    assert (exact[refused] >= 5).all()
    assert refused[exact >= 6].all()
    assert stats.binom.pmf(hits, trials, chance)[refused].sum() <= math.exp(-5)


@pytest.mark.parametrize(
    ("ensemble", "qubits"), [("local", 1), ("local", 3), ("joint", 1), ("joint", 2), ("joint", 3)]
)
def test_at_a_loose_risk_false_refusals_stay_within_it(monkeypatch, ensemble, qubits):
    """A counter with a wrong chance would be refused in most runs."""
    monkeypatch.setattr(audit, "_FAMILY_RISK", 0.01)
    rng = np.random.default_rng(5)
    draws = (ENSEMBLES[ensemble].draw(rng, 10_000, qubits) for _ in range(40))
    assert sum(fault_of(settings, ensemble) is not None for settings in draws) <= 3


@pytest.mark.parametrize("qubits", [1, 2, 4, 20, 100])
@pytest.mark.parametrize("shots", [2, 10])
def test_repeated_settings_name_their_count(qubits, shots):
    settings = uniform(600 // shots, qubits)
    assert f"--shots-per-setting {shots} " in fault_of(settings.repeat(shots, axis=0))
    assert fault_of(settings, shots=shots) is None


def test_too_small_a_count_is_corrected():
    assert "--shots-per-setting 10 " in fault_of(uniform(60, 4).repeat(5, axis=0), shots=2)


@pytest.mark.parametrize("qubits", [1, 2, 3, 6, 20, 100])
@pytest.mark.parametrize("order", [1, -1])
def test_sorted_settings(qubits, order):
    settings = uniform(300, qubits)
    assert "sorted" in fault_of(settings[np.lexsort(settings.T[::order])])


@pytest.mark.parametrize("qubits", [1, 2, 3, 4])
def test_tomography_is_not_taken_for_repeated_shots(qubits):
    fault = fault_of(every_basis(qubits).repeat(100, axis=0))
    assert "sorted" in fault
    assert "--shots-per-setting" not in fault


@pytest.mark.parametrize(
    ("qubits", "period", "rounds"),
    [(1, 3, 200), (2, 9, 200), (3, 27, 200), (20, 5, 100), (1, 500, 600), (3, 20_000, 20_100)],
)
def test_cycles(qubits, period, rounds):
    one = every_basis(qubits) if period == 3**qubits else uniform(period, qubits)
    fault = fault_of(np.resize(one, (rounds, qubits)))
    assert "cycle" in fault
    assert str(period) in fault


def test_a_cycle_that_starts_late():
    settings = np.concatenate([uniform(100, 4), np.tile(uniform(3000, 4, seed=1), (2, 1))])
    assert "from round 3256 they replay those from round 256" in fault_of(settings)


def test_one_cycling_qubit_among_honest_ones():
    settings = uniform(300, 20)
    settings[:, 7] = np.arange(300) % 3
    assert "cycle or follow a schedule: qubit 7" in fault_of(settings)


def test_balanced_schedules():
    rng = np.random.default_rng(2)
    shuffled = np.concatenate([rng.permutation(every_basis(2)) for _ in range(100)])
    assert "schedule" in fault_of(shuffled)
    balanced = rng.permuted(np.tile(np.arange(48) % 3, (8, 10, 1)), axis=2)
    assert "schedule" in fault_of(balanced.reshape(8, -1).T)


def test_a_fixed_list_in_random_order():
    picks = np.random.default_rng(3).integers(0, 400, 300)
    assert "fixed list" in fault_of(uniform(400, 12)[picks])


@pytest.mark.parametrize("qubits", [1, 3, 50])
def test_one_biased_qubit(qubits):
    settings = uniform(400, qubits)
    settings[:, -1] = np.random.default_rng(4).choice(3, 400, p=[0.2, 0.2, 0.6])
    assert f"biased: qubit {qubits - 1} is measured in Z" in fault_of(settings)


def test_a_slight_bias_on_every_qubit():
    settings = np.random.default_rng(4).choice(3, (500, 40), p=[0.31, 0.38, 0.31])
    assert "are Y, not a third" in fault_of(settings)


@pytest.mark.parametrize("qubits", [2, 5, 60, 1024])
def test_all_qubits_in_one_basis(qubits):
    assert "correlated between qubits" in fault_of(uniform(200, 1).repeat(qubits, axis=1))


def test_the_widest_stream_has_a_small_audit_that_finds_ties_and_tiles():
    settings = uniform(200, 16_384)
    check = SettingAudit(Shape(16_384))
    check.add(records_of(settings))
    assert len(pickle.dumps(check)) < 10e6
    # Tiles are further apart than pairs are compared, but they unsettle the totals.
    assert fault_of(np.tile(settings[:, :8], 2048)) is not None
    settings[:, 16_003] = settings[:, 15_999]
    assert "qubits 15999 and 16003 share a basis" in fault_of(settings)


@pytest.mark.parametrize("mapping", [(0, 1, 2), (1, 2, 0), (1, 0, 2)])
def test_two_distant_qubits_that_are_tied(mapping):
    settings = uniform(400, 100)
    settings[:, 91] = np.take(mapping, settings[:, 4])
    fault = fault_of(settings)
    assert "correlated" in fault
    assert "91 " in fault
    assert "4 " in fault


@pytest.mark.parametrize(
    ("qubits", "by_round", "by_qubit", "rounds", "words"),
    [
        (2, 1, 1, 70, "qubit q + 1 had the round before"),
        (20, 1, 1, 10, "qubit q + 1 had the round before"),
        (200, 1, -1, 10, "qubit q - 1 had the round before"),
        (20, 7, 1, 20, "qubit q + 7 had the round before"),
        (10, 9, 1, 1000, "qubit q - 1 had the round before"),
        (5, 1, 1000, 1066, "qubit 0 replays the bases of qubit 1 with a delay of 1000,"),
        (5, 1, -30, 96, "qubit 1 replays the bases of qubit 0 with a delay of 30,"),
    ],
)
def test_rounds_that_share_draws(qubits, by_round, by_qubit, rounds, words):
    draws = uniform(20_000, 1)[:, 0]
    records = records_of(
        draws[by_round * np.arange(rounds)[:, None] + by_qubit * np.arange(qubits)]
    )
    check = SettingAudit(records.shape)
    for part in records.split(17):
        check.add(part)
    assert words in check.fault()
    assert check.fault() == fault_of(records.settings)


def cliffords_from(gates, qubits, rounds):
    """Long random circuits, each after a random Pauli."""
    rng, tableaux = np.random.default_rng(qubits), []
    for _ in range(rounds):
        lines = [f"{'IXYZ'[rng.integers(4)]} {qubit}" for qubit in range(qubits)]
        for gate, a, step in rng.integers(0, [len(gates), qubits, qubits - 1], (60 * qubits, 3)):
            second = (
                (a + 1 + step) % qubits if stim.gate_data(gates[gate]).is_two_qubit_gate else ""
            )
            lines.append(f"{gates[gate]} {a} {second}")
        xx, xz, zx, zz, x_signs, z_signs = stim.Circuit("\n".join(lines)).to_tableau().to_numpy()
        tableaux.append(np.block([[xx, xz, x_signs[:, None]], [zx, zz, z_signs[:, None]]]))
    return joint.from_tableaux(np.array(tableaux, np.uint8))


@pytest.mark.parametrize("qubits", [2, 3, 6])
@pytest.mark.parametrize(
    ("gates", "letters"),
    [(["H", "CX"], "Y"), (["S", "XCY"], "Z"), (["SQRT_X", "CY"], "X"), (["H", "S", "CX"], None)],
)
def test_cliffords_from_too_few_gates(qubits, gates, letters):
    fault = fault_of(cliffords_from(gates, qubits, 80), "joint")
    assert f"odd number of {letters} in " in fault if letters else fault is None


def test_a_long_honest_past_hides_nothing():
    settings = uniform(400_000, 3)
    settings[200_000:201_500, 1] = 2
    assert fault_of(settings).startswith("in records 196608 to 204799, ")


@pytest.mark.parametrize("qubits", [1, 3, 40])
def test_joint_faults(qubits):
    settings = joint.draw(np.random.default_rng(6), 300, qubits)
    assert "--shots-per-setting 4 " in fault_of(settings[:75].repeat(4, axis=0), "joint")
    assert "period of 50" in fault_of(np.tile(settings[:50], (6, 1, 1)), "joint")
    settings[:, 1, 2] = 0
    assert "Cliffords are biased: row 1" in fault_of(settings, "joint")


@pytest.mark.parametrize("qubits", [1, 5])
def test_batching_changes_nothing(qubits):
    records = records_of(np.tile(uniform(4500, qubits), (2, 1)))
    whole, pieces = SettingAudit(records.shape), SettingAudit(records.shape)
    whole.add(records)
    cuts = sorted({*range(300), *range(4490, 4600, 7), *range(0, 9001, 500)})
    for start, stop in itertools.pairwise(cuts):
        pieces.add(records[start:stop])
    assert pieces.fault() == whole.fault() is not None
    for name, count in whole._counts.items():
        assert np.array_equal(pieces._counts[name], count), name


def test_a_copy_leaves_its_original_alone():
    records = records_of(uniform(30, 5))
    original = SettingAudit(records.shape)
    original.add(records)
    before = pickle.dumps(original)
    trial = copy.deepcopy(original)
    trial.add(Records.concatenate([records] * 300))
    assert "period of 30" in trial.fault()
    assert pickle.dumps(original) == before


def test_memory_is_bounded():
    check = SettingAudit(Shape(5))
    sizes = []
    for seed in range(20):
        check.add(records_of(uniform(20_000, 5, seed)))
        sizes.append(len(pickle.dumps(check)))
    assert sizes[-1] < sizes[0] + 2000


@pytest.mark.parametrize(("rounds", "qubits"), [(3, 1), (70, 2), (333, 7), (200, 140)])
def test_the_kernels_count_what_plain_numpy_counts(rounds, qubits):
    bases = uniform(rounds, qubits)
    check = SettingAudit(Shape(qubits))
    for part in records_of(bases).split(97):
        check.add(part)
    counts, has = check._counts, np.eye(3, dtype=int)[bases]
    assert np.array_equal(counts["singles"], has.sum(axis=0).T)
    assert counts["pairs"].shape[2] == min(qubits // 2, 64)
    for k in range(counts["pairs"].shape[2]):
        pairs = np.einsum("tqa,tqb->abq", has, np.roll(has, -1 - k, axis=1))
        assert np.array_equal(counts["pairs"][:, :, k], pairs)
    for lag in range(1, 7):
        assert counts["lag_trials"][lag - 1] == len(bases[lag:])
        assert np.array_equal(counts["lag_same"][lag - 1], (bases[lag:] == bases[:-lag]).sum(0))
    shifts = [s for s in range(1, qubits) if min(s, qubits - s) <= 64]
    shifted = [(bases[1:] == np.roll(bases, -s, axis=1)[:-1]).sum() for s in shifts]
    assert counts["shift_same"].tolist() == shifted
    blocks = has[: rounds // 48 * 48].reshape(-1, 48, qubits, 3).sum(axis=1)
    even = np.ptp(blocks, axis=2) <= 3
    assert (counts["blocks"], counts["even_blocks"]) == (even.size, even.sum())
