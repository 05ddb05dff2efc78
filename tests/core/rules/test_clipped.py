"""A stabilizer fidelity's recovery, and the mean over qubits."""

from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import Clifford, SparsePauliOp, random_clifford

import escd
from escd_core.measurement.snapshots import Snapshots
from escd_core.rules.clipped import ClippedRule
from escd_core.rules.mean import MeanRule
from escd_shared.records import Records, Shape
from escd_studies.targets import ghz_fidelity
from tests.support import born
from tests.support.engine import monitor_for
from tests.support.enumeration import as_operator, everything


def every_round(qubits, shots):
    settings = list(product(range(3), repeat=qubits))
    outcomes = np.array(list(product(range(2**qubits), repeat=shots)))
    bits = born.bits_of(np.tile(outcomes.reshape(-1), len(settings)), qubits)
    repeated = np.repeat(np.array(settings, np.uint8), len(outcomes), axis=0)
    return Records(Shape(qubits, "local", shots), repeated, bits), settings, outcomes


def with_fidelity(rng, target, fidelity):
    """A pure state, so that it has coherences with the target."""
    other = born.random_state(rng, len(target).bit_length() - 1)
    other -= np.vdot(target, other) * target
    return np.sqrt(fidelity) * target + np.sqrt(1 - fidelity) * other / np.linalg.norm(other)


@pytest.mark.parametrize(("qubits", "shots"), [(2, 2), (2, 5), (3, 3)])
def test_no_shots_on_or_below_the_bound_can_win(qubits, shots):
    records, settings, outcomes = every_round(qubits, shots)
    rng, nearest = np.random.default_rng(shots), -1
    for seed in range(6):
        clifford, bound = random_clifford(qubits, seed), rng.uniform(0.3, 0.98)
        labels, target = Clifford.to_labels(clifford, mode="S"), clifford.to_matrix()[:, 0]
        document = {"observables": [{"stabilizers": labels, "min": bound}], "on_alarm": "track"}
        (rule,) = (r for r in monitor_for(records, document).rules if isinstance(r, ClippedRule))
        c = rule.constraints
        x = rule.observe(Snapshots(records), 0, records.rounds) - c.limit[:, None]
        assert (c.lower_bound <= x.min(axis=1)).all() and (
            c.lower_bound > 1.2 * x.min(axis=1)
        ).all()
        assert (1 + rule.ladder.bet * x.min(axis=1)[:, None] > 0).all()
        # Each shot has a state of its own, or all have one flaw, which makes the bound tight.
        flawed = np.sqrt(bound) * target + np.sqrt(1 - bound) * clifford.to_matrix()[:, 1]
        differing = [with_fidelity(rng, target, bound * rng.choice([1, 0.9])) for _ in range(shots)]
        for states in (differing, [flawed] * shots):
            chances = [
                np.prod([born.probabilities(s, born.local_unitary(bases))[o] for s, o in pairs], 0)
                for bases in settings
                for pairs in [list(zip(states, outcomes.T, strict=True))]
            ]
            nearest = max(nearest, (x @ np.concatenate(chances)).max() / len(settings))
    assert nearest == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("noise", ["white", "phase"])
def test_a_repaired_ghz_state_resolves_soon_and_as_planned(noise):
    pure, flipped = (born.density(np.array([1, *[0] * 6, s]) / 2**0.5) for s in (1, -1))
    rest = flipped if noise == "phase" else (np.eye(8) - pure) / 7
    rng, fidelity = np.random.default_rng(0), ghz_fidelity(3, 0.9)
    phases = [born.measure(rng, f * pure + (1 - f) * rest, 2500, shots=100) for f in (0.85, 0.95)]
    (alarm,) = escd.detect(phases, {"observables": [fidelity], "on_alarm": "track"}).alarms
    rounds = alarm.resolved_record / 100 - 2500
    planned = escd.plan([fidelity], violation=0.05, shots_per_setting=100, ensemble="local")
    assert 0 < rounds < 700 and 0.6 < planned.recovery_rounds / rounds < 1.6


@pytest.mark.parametrize("readout", [None, [0.01, 0.2, 0.05, 0.1]])
def test_a_mean_over_qubits_is_unbiased_given_that_it_has_an_estimate(readout):
    records, snapshots = everything("local", 4)
    observables = [{"mean": "y", "qubits": [3, 0, 1], "min": 0}]
    (rule,) = monitor_for(records, {"observables": observables, "readout": readout}).rules
    found = rule.observe(Snapshots(records), 0, records.rounds)
    values = np.zeros(records.rounds)
    values[found.rounds] = found.values * records.rounds / len(found.rounds)
    terms = [("Y", [q], 1 / 3 / (1 - 2 * readout[q] if readout else 1)) for q in (0, 1, 3)]
    truth = SparsePauliOp.from_sparse_list(terms, 4).to_matrix()
    assert isinstance(rule, MeanRule) and found.values.max() <= -rule.constraints.lower_bound[0]
    np.testing.assert_allclose(as_operator(snapshots, values), truth, atol=1e-12)
