"""A chip's present values."""

import numpy as np
import pytest

import escd
from tests.support import probed


@pytest.mark.parametrize("shots", [1, 20])
def test_the_chips_standard_errors_are_the_scatter_of_its_values(shots):
    probes = escd.Probes(150, [(q, q + 1) for q in range(0, 150, 2)])
    change = {"zz": {"all": 40e3}, "detuning": {"all": 9e3}, "t_phi": {"all": 30e-6}}
    chip = escd.chip(probed.records(1, (change, 3000), shots=shots, probes=probes))
    assert not any(part.worst for part in chip.items)
    truth = {"t1": 150e-6, "dephasing": 30e-6, "readout": 0.01, "cz": 0.005, "zz": 40e3}
    for name, true in (truth | {"detuning": 9e3, "rotation": 0, "t2": 300e-6 / 11}).items():
        own = [part.values[name] for part in chip.items if name in part.values]
        scores = np.array([(each.value - true) / each.stderr for each in own])
        assert len(own) in (75, 150)
        assert (abs(scores.mean()) < 0.45, 0.7 < scores.std() < 1.25) == (True, True), name


def test_the_chip_puts_untested_and_bad_parts_first_and_forgets_the_past():
    late = {"t1": {"41": 40e-6}, "cz_error": {"42-47": 0.04}}
    chip = escd.chip(probed.records(2, ({}, 9000), (late, 1500)))
    assert [(part.qubits, part.tested) for part in chip.items[:2]] == [([48], 0), ([47, 48], 0)]
    worst = {part.worst: part for part in chip.items[2:4]}
    assert (worst["t1"].qubits, worst["cz"].qubits) == ([41], [42, 47])
    assert worst["t1"].values["t1"].value == pytest.approx(40e-6, rel=0.2)
    assert worst["t1"].values["t1"].records < chip.items[-1].values.popitem()[1].records == 10_000
    assert "qubit 48, not tested" in repr(chip)
    assert "too few records" in escd.chip(probed.records(2, ({}, 4))).warnings[0]
    with pytest.raises(escd.InputError, match="not of probes"):
        escd.chip(escd.Records.from_shots(["0"]))


@pytest.mark.parametrize("since", [100, 700, 3000])
def test_a_newly_detuned_qubit_keeps_its_dephasing_time(since):
    chip = escd.chip(probed.records(3, ({}, 10_000), ({"detuning": {"41": 60e3}}, since)))
    values = next(part for part in chip.items if part.qubits == [41]).values
    assert (
        abs(1 / values["dephasing"].value - 1 / 150e-6)
        < 3 * values["dephasing"].stderr / values["dephasing"].value ** 2
    )
    assert since < 700 or values["detuning"].value == pytest.approx(60e3, abs=5e3)


def test_what_a_gross_fault_spoils_is_not_shown():
    chip = escd.chip(probed.records(3, ({"over_rotation": {"41": -0.3}}, 3000)))
    part = next(each for each in chip.items if each.qubits == [41])
    assert (part.worst, part.values["rotation"].beyond_range) == ("rotation", True)
    assert part.values.keys() == {"rotation", "t1"}
    assert "rotation at least 20% below zero" in repr(chip)
