"""eMCD against a round-by-round transcription."""

import math
from functools import partial

import numpy as np
import pytest
from qiskit.circuit.library import RZGate

from escd_studies import emcd
from escd_studies.cell import LOOSE, Run, Seed, Timing
from escd_studies.emcd import Arm, round_robin, run_emcd, upper_confidence
from escd_studies.paper import rotated
from tests.support.plain_detectors import cbce_totals


class Uniforms:
    """Hands out a known list, so that a test knows each outcome."""

    def __init__(self, values):
        self.values = iter(values)

    def random(self, shape):
        return np.array([[next(self.values) for _ in range(shape[1])]])


def test_looking_ahead_changes_nothing_across_blocks_and_a_change(monkeypatch):
    monkeypatch.setattr(emcd, "_BLOCK", 16)
    uniforms = np.random.default_rng(0).random(200)
    arm, statistics = Arm(Uniforms(uniforms)), []
    for mean in [-0.5] * 37 + [0.4] * 40:
        arm.measure(mean)
        statistics.append(arm.statistic)
    # The rest of the third block is void after the change.
    outcomes = np.where(np.r_[uniforms[:37] < 0.25, uniforms[48:88] < 0.7], 1.0, -1.0)
    expected = cbce_totals(outcomes, -1)
    assert statistics == pytest.approx(expected)
    assert arm.increments == pytest.approx((expected / (np.r_[0, expected[:-1]] + 1)).sum())


def test_ucb_picks_the_papers_argmax():
    arms = [Arm(np.random.default_rng(index)) for index in range(3)]
    policy, increments = upper_confidence(arms, delta=0.1), [[], [], []]
    for _ in range(120):
        bounds = [
            np.mean(seen) + math.sqrt(2 * math.log(10) / len(seen)) if seen else math.inf
            for seen in increments
        ]
        index = next(policy)
        assert bounds[index] == pytest.approx(max(bounds))
        before = arms[index].statistic
        arms[index].measure([-0.5, 0.6, 0][index])
        increments[index].append(arms[index].statistic / (before + 1))
    assert len(increments[1]) > 60


def test_unmeasured_detectors_are_frozen_and_weights_are_equal():
    """With certain outcomes, the second arm gains on even rounds only, toward 2/alpha."""
    rising, falling = cbce_totals(np.ones(30), -1), cbce_totals(-np.ones(30), -1)
    measurements = 1 + int(np.argmax(rising + falling >= 2000))
    run = run_emcd([0, 0], [-1, 1], round_robin, Timing(1e-3, 1, 100), Seed(0, 0))
    assert run == Run("alarm", 2 * measurements)


@pytest.mark.parametrize("policy", [round_robin, partial(upper_confidence, delta=0.1)])
def test_run_length_on_the_boundary_is_at_least_one_over_alpha(policy):
    timing = Timing(0.02, 1, 5000)
    runs = [run_emcd([0, 0], [0, 0], policy, timing, Seed(0, run)) for run in range(100)]
    assert np.mean([run.rounds for run in runs]) > 50


def test_early_and_capped_runs_are_told_apart():
    assert run_emcd([1], [1], round_robin, LOOSE, Seed(0, 0)).outcome == "early"
    assert run_emcd([-1], [-1], round_robin, Timing(1e-3, 9, 70), Seed(0, 0)) == Run("capped", 70)


def test_the_rotated_observable_is_the_papers_with_a_squared_cosine_for_its_mean():
    x, rotation = np.array([[0, 1], [1, 0]]), RZGate(0.4).to_matrix()
    single = rotation.conj().T @ x @ rotation
    matrix = rotated(0.4)["matrix"]
    assert matrix == pytest.approx(np.kron(single, single))
    state = (np.eye(4) + 0.5 * np.kron(x, x)) / 4
    assert np.trace(state @ matrix) == pytest.approx(0.5 * math.cos(0.4) ** 2)
