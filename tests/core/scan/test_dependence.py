"""A scan of shots that hang together."""

import numpy as np
import pytest

import escd
from escd import Records
from escd_studies.real_noise import NOISES, bell_pair, independent


def scanned(noise, seed, later, qubits=1, **options):
    errors = np.full((65_536, qubits), 0.01)
    errors[32_768:, 0] = later
    return escd.scan(
        Records.from_shots(NOISES[noise](np.random.default_rng(seed), errors)), **options
    )


@pytest.mark.parametrize("noise", NOISES)
def test_steady_noise_is_no_change_and_a_step_on_top_is_one(noise):
    steady = [scanned(noise, seed, 0.01) for seed in range(12)]
    assert not any(each.changed for each in steady)
    if "100 shots" not in noise:
        assert {"blocks of shots" in repr(each) for each in steady} == {noise != "independent"}
    for seed in range(6):
        (change,) = scanned(noise, seed, 0.02).changes
        assert change.earliest < 32_768 < change.latest
        assert change.record == pytest.approx(32_768, abs=8000)


@pytest.mark.parametrize("noise", list(NOISES)[1:])
def test_neither_pairs_nor_the_mean_of_such_qubits_change(noise):
    assert not any(scanned(noise, seed, 0.01, qubits=6).changed for seed in range(3))


def test_a_tolerance_holds_for_blocks_too():
    noise = "leaks of 10 shots, once in 10,000"
    found = [scanned(noise, 1, later, tolerance=0.04) for later in (0.025, 0.05)]
    assert [(each.changed, each.in_blocks) for each in found] == [(False, ["Z0"]), (True, ["Z0"])]


def test_errors_allow_for_the_dependence():
    found = [scanned("60% of the time", seed, 0.03).changes[0] for seed in range(30)]
    values, errors = np.array([(each.after, each.after_stderr) for each in found]).T
    assert 0.7 < errors.mean() / values.std() < 1.5


def test_a_sharp_step_of_independent_shots_is_not_taken_for_dependence():
    for seed, later in enumerate((0.05, 0.1, 0.3, 0.5, 1) * 3):
        found = scanned("independent", seed, later)
        assert (len(found.changes), found.in_blocks) == (1, [])


@pytest.mark.parametrize("noise", ["independent", "leaks of 10 shots, once in 10,000"])
def test_a_brief_burst_on_the_whole_chip_is_found_whatever_its_qubits_should_read(noise):
    errors = np.repeat([0.01, 0.3, 0.01], [9000, 20, 3000])[:, None].repeat(40, axis=1)
    bits = NOISES[noise](np.random.default_rng(1), errors) ^ np.arange(40) % 2
    found = escd.scan(Records.from_shots(bits))
    assert [each.record for each in found.events] == pytest.approx([9000, 9020], abs=3)
    assert (found.events[0].changes[0].observable, len(found.events[0].qubits)) == (
        "signed mean Z",
        40,
    )


@pytest.mark.parametrize(("rounds", "shots"), [(60, 1000), (2000, 100)])
def test_a_phase_that_differs_from_round_to_round_is_no_change(rounds, shots):
    for seed in range(8):
        found = escd.scan(bell_pair(np.random.default_rng(seed), np.full(rounds, 0.85), shots))
        assert (found.changed, bool(found.in_blocks)) == (False, True)


def test_a_step_of_jobs_that_scatter_is_found():
    rng = np.random.default_rng(1)
    rates = rng.uniform(0.05, 0.15, 80) + 0.1 * (np.arange(80) >= 50)
    bits = independent(rng, rates.repeat(1000)[:, None])
    found = escd.scan(Records.from_shots(bits, "Z", 1000))
    (change,) = found.changes
    assert (change.earliest < 50_000 < change.latest, found.in_blocks) == (True, ["Z0"])


def test_an_oscillation_is_found_through_leakage():
    errors = 0.05 + 0.02 * np.sin(np.arange(65_536) * 2 * np.pi / 1500)[:, None]
    noise = NOISES["leaks of 10 shots, once in 10,000"]
    found = escd.scan(Records.from_shots(noise(np.random.default_rng(1), errors)))
    assert ([round(each.period, -2) for each in found.oscillations], found.changes) == ([1500], [])
