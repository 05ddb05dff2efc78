"""The formulas, against the probes' own OpenQASM run through a master equation."""

from collections import defaultdict
from functools import reduce

import numpy as np
import pytest
from qiskit import qasm3

import escd
from escd_core.incidents.expected import expected_means
from escd_core.incidents.levels import levels_of, paulis_of, physical
from escd_core.observables.probed import probed_paulis
from escd_core.planning.faults import TypicalChip, faults_found
from escd_core.reports import wording
from escd_core.reports.quantities import QUANTITIES
from tests.support import probed
from tests.support.master_equation import final_state

PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
UP, DOWN = [0.01, 0.06, 0], [0.08, 0.02, 0.05]
NOISE = {
    "t1": {0: 150e-6, 1: 60e-6, 2: 8e-6},
    "t_phi": {0: 60e-6, 1: 14e-6, 2: 30e-6},
    "detuning": {0: 20e3, 1: -9e3, 2: 4e3},
    "over_rotation": {0: 0.01, 1: -0.015, 2: 0},
    "cz_error": {(0, 1): 0.02, (1, 2): 0.004},
    "zz": {(0, 1): 40e3, (1, 2): -3e3},
} | {key: defaultdict(float) for key in ("amplitude_damping", "dephasing", "depolarizing")}


def exact_means(probes):
    states = [final_state(qasm3.loads(each.qasm), NOISE).data for each in probes.circuits]
    means = []
    for each in probed_paulis(probes):
        factors = [np.eye(2)] * 3
        for column, basis in (divmod(factor, 3) for factor in each.term):
            up, down = UP[column % 3], DOWN[column % 3]
            factors[column % 3] = (1 - up - down) * PAULIS[basis] + (down - up) * np.eye(2)
        means.append(np.trace(states[column // 3] @ reduce(np.kron, factors[::-1])).real)
    return np.array(means)


@pytest.mark.parametrize("options", [{}, {"sx_count": 7, "cz_count": 9, "ramsey_delay": 3e-6}])
def test_exact_means_give_back_the_noise_and_the_noise_the_means(options):
    probes = escd.Probes(3, [(0, 1), (1, 2)], **options)
    means = exact_means(probes)
    counts = np.rint(1e9 * np.array([np.ones_like(means), (1 - means) / 2])).astype(int)
    levels = {}
    for couplers in (False, True):
        levels |= levels_of(probes, counts[:, paulis_of(probes, couplers)])
    found = {name: physical(probes, name, levels[name])[0] for name in QUANTITIES}
    assert found["readout"] == pytest.approx(np.add(UP, DOWN) / 2, abs=4e-4)
    for name, key, error in (
        ("t1", "t1", 0.005),
        ("dephasing", "t_phi", 0.01),
        ("detuning", "detuning", 0.005),
        ("rotation", "over_rotation", 0.005),
        ("cz", "cz_error", 0.01),
    ):
        assert found[name] == pytest.approx(list(NOISE[key].values()), rel=error, abs=1e-9), name
    assert found["zz"][0] == pytest.approx(40e3, rel=0.01)
    assert found["zz"][1] == pytest.approx(-3e3, rel=0.03)  # beside the qubit that decays so fast
    again = expected_means(probes, {name: level.value for name, level in levels.items()})
    assert again == pytest.approx(means, abs=0.025)


@pytest.mark.parametrize("shots", [1, 20])
def test_the_chips_standard_errors_are_the_scatter_of_its_values(shots):
    probes = escd.Probes(150, [(q, q + 1) for q in range(0, 150, 2)])
    change = {"zz": {"all": 40e3}, "detuning": {"all": 9e3}, "t_phi": {"all": 30e-6}}
    chip = escd.chip(probed.records(1, (change, 10_000), shots=shots, probes=probes))
    assert not any(part.worst for part in chip.items)
    truth = {"t1": 150e-6, "dephasing": 30e-6, "readout": 0.01, "cz": 0.005, "zz": 40e3}
    for name, true in (truth | {"detuning": 9e3, "rotation": 0}).items():
        own = [part.values[name] for part in chip.items if name in part.values]
        scores = np.array([(each.value - true) / each.stderr for each in own])
        assert len(own) in (75, 150)
        assert (abs(scores.mean()) < 0.45, 0.7 < scores.std() < 1.25) == (True, True), name


def test_the_chip_puts_untested_and_bad_parts_first_and_forgets_the_past():
    late = {"t1": {"41": 40e-6}, "cz_error": {"42-47": 0.04}}
    chip = escd.chip(probed.records(2, ({}, 17_000), (late, 3000)))
    assert [(part.qubits, part.tested) for part in chip.items[:2]] == [([48], 0), ([47, 48], 0)]
    worst = {part.worst: part for part in chip.items[2:4]}
    assert (worst["t1"].qubits, worst["cz"].qubits) == ([41], [42, 47])
    assert worst["t1"].values["t1"].value == pytest.approx(40e-6, rel=0.2)
    assert worst["t1"].values["t1"].records < worst["t1"].values["readout"].records == 20_000
    assert "qubit 48, not tested" in repr(chip)
    assert "too few records" in escd.chip(probed.records(2, ({}, 4))).warnings[0]
    with pytest.raises(escd.InputError, match="not of probes"):
        escd.chip(escd.Records.from_shots(["0"]))


def test_the_dry_runs_delays_are_about_the_measured_ones():
    probes = escd.Probes(4, [(0, 1), (1, 2), (2, 3)])
    size = TypicalChip(probes, 1, 20_000).smallest_fault("t1", 2000)
    delays = []
    for seed in range(7):
        records = probed.records(seed, ({}, 20_000), ({"t1": {"3": size}}, 9000), probes=probes)
        delays.append(escd.detect(records, {"preset": "chip"}).alarms[0].record - 20_000)
    assert 1300 < np.median(delays) < 3000
    assert "  T1: none in an hour, to " in "\n".join(faults_found(probes, 1, 1500))


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        (("t1", 150.2e-6, 49.7e-6), "T1 fell from 150 to 50 µs"),
        (("dephasing", None, 20e-6), "Tφ fell to 20 µs"),
        (("readout", 0.0101, 0.055), "readout error rose from 1.0 to 5.5%"),
        (("detuning", -200, -20_300), "detuning moved from 0 to -20 kHz"),
        (("cz", 0, 0.025), "CZ error rose from 0.00 to 2.50%"),
        (("cz", 0.005, None), "CZ error is now too large to measure"),
    ],
)
def test_a_change_in_words(arguments, text):
    assert wording.change(*arguments) == text
