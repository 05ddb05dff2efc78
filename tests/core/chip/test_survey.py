"""A chip's present values."""

import numpy as np
import pytest

import escd
from escd_core.chip.gauges import gauges_of
from escd_core.chip.trace_values import traced
from escd_core.measurement.snapshots import Snapshots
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


MANY = escd.Probes(200, [(q, q + 1) for q in range(199)], quantities=["detuning", "zz"])


@pytest.mark.parametrize("count", [128, 400, 1000])
def test_noise_in_a_short_circuit_adds_no_whole_turn_to_a_healthy_part(count):
    """A turn is 200 kHz of detuning or 400 kHz of ZZ, and would come with an error of 2 to 5."""
    records, gauges = probed.records(4, ({}, 20 * count), probes=MANY), gauges_of(MANY)
    for start in range(0, len(records), count):
        own = records[start : start + count]
        assert [part.qubits for part in escd.chip(own).items if part.worst] == []
        [counts] = gauges.count(Snapshots(own), np.array([0, count]))
        values = traced(gauges, counts, count)[: len(gauges)]
        assert np.nanmax(abs(values)) < 50e3 and np.isnan(values).mean() < 0.02


def test_a_real_whole_turn_shows_in_a_short_job():
    change = {"detuning": {"41": 200e3}, "zz": {"43-44": -400e3}}
    found = {
        part.worst: (part.qubits, part.values[part.worst].value)
        for part in escd.chip(probed.records(4, (change, 300))).items
        if part.worst
    }
    assert found == {
        "detuning": ([41], pytest.approx(200e3, abs=8e3)),
        "zz": ([43, 44], pytest.approx(-400e3, abs=16e3)),
    }
