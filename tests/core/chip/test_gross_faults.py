"""No gross fault is missed or misnamed, and nothing that does not fit is shown as healthy."""

import numpy as np
import pytest
from qiskit import QuantumCircuit

import escd
from tests.support import exact_probes as exact
from tests.support import probed

CHIP = {"preset": "chip"}


@pytest.fixture(scope="module")
def healthy():
    return probed.records(0, ({}, 4096))


def only_incident(healthy, change, seed=1):
    run = escd.Records.concatenate([healthy, probed.records(seed, (change, 2560))])
    (incident,) = escd.detect(run, CHIP).incidents
    return incident


@pytest.mark.parametrize(
    ("key", "part", "cause", "sizes", "reach", "error"),
    [
        (
            "detuning",
            "41",
            "detuning",
            [*np.arange(0.1, 1.4, 0.1), 1.6, 2.84, 2.85, 5],
            1.42e6,
            3e3,
        ),
        (
            "over_rotation",
            "42",
            "rotation",
            [0.05, 0.095, 0.15, 0.19, 0.24, 0.286, 0.3],
            0.2,
            0.006,
        ),
        ("zz", "41-42", "zz", [0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 1.2], 0.852e6, 9e3),
    ],
)
def test_an_angle_has_its_size_or_at_least_its_range(
    healthy, key, part, cause, sizes, reach, error
):
    for size in np.outer([1, -1], sizes).ravel() * (1 if cause == "rotation" else 1e6):
        found = only_incident(healthy, {key: {part: size}})
        assert (found.cause, found.qubits) == (cause, [*map(int, part.split("-"))]), size
        assert found.after == pytest.approx(np.clip(size, -reach, reach), abs=error), size
        assert found.beyond_range == ("at least" in found.summary) == (abs(size) > reach)


@pytest.mark.parametrize(
    ("cause", "qubits", "change"),
    [
        ("t1", [41], {"t1": {"41": 10e-6}}),
        ("t1", [42], {"t1": {"42": 0.2e-6}}),
        ("dephasing", [42], {"t_phi": {"42": 1e-7}}),
        ("readout", [42], {"readout_0_to_1": {"42": 0.5}, "readout_1_to_0": {"42": 0.5}}),
        ("readout", [42], {"readout_0_to_1": {"42": 1}, "readout_1_to_0": {"42": 0}}),
        ("readout", [42], {"over_rotation": {"42": -1}}),
        ("readout", [42], {"depolarizing": {"42": 0.2}}),
        ("cz", [41, 42], {"cz_error": {"41-42": 0.75}}),
    ],
)
def test_a_dead_part_is_one_incident(healthy, cause, qubits, change):
    found = only_incident(healthy, change)
    assert (found.cause, found.qubits, found.firing) == (cause, qubits, True)


def test_a_gates_phase_is_found_over_the_whole_turn():
    """The hard angles are those at which a circuit's gates add up to whole turns."""
    probes, rng = escd.Probes(3, [(0, 1), (1, 2)], quantities=["cz"]), np.random.default_rng(0)
    before = exact.bits(rng, exact.chances(probes), 4096)
    for angle in (
        2 * np.pi * np.array([*np.arange(1, 11) / 21, *np.arange(1, 7) / 13, 0.5, -1 / 21])
    ):
        after = exact.bits(rng, exact.chances(probes, edit=exact.with_phase(angle)), 1536)
        records = escd.Records.from_probes(probes, np.concatenate([before, after]))
        (found,) = escd.detect(records, CHIP).incidents
        assert (found.cause, found.qubits) == ("cz", [0, 1]), angle
        assert found.after > 0.6 * 0.3 * (1 - np.cos(angle)), angle


def replaced(name, gate):
    def edit(circuit):
        changed = QuantumCircuit(3)
        for step in circuit.data:
            on = [circuit.find_bit(qubit).index for qubit in step.qubits]
            if step.name == name and 0 in on:
                getattr(changed, gate)(*on)
            else:
                changed.append(step.operation, on)
        return changed

    return edit


@pytest.mark.parametrize(
    ("name", "gate", "part"),
    [
        ("cz", "cx", [0, 1]),
        ("cz", "swap", [0, 1]),
        ("sx", "x", [0]),
        ("h", "sx", [0]),
        ("x", "h", [0]),
    ],
)
def test_a_wrong_gate_from_the_start_is_not_healthy(name, gate, part):
    table = exact.chances(exact.LINE, edit=replaced(name, gate))
    records = escd.Records.from_probes(
        exact.LINE, exact.bits(np.random.default_rng(0), table, 2000)
    )
    result, chip = escd.detect(records, CHIP), escd.chip(records)
    words = f"qubit {part[0]}" if len(part) == 1 else "coupler 0-1"
    assert any(each.endswith(words) for each in result.unwatched) and result.warnings
    assert next(each for each in chip.items if each.qubits == part).worst


def test_reversed_bits_fit_nowhere():
    records = probed.records(0, ({}, 1000))
    bits = records.outcomes.reshape(1000, -1, 6)[..., ::-1]
    records = escd.Records.from_probes(probed.PROBES, bits)
    chip, result = escd.chip(records), escd.detect(records, CHIP)
    assert not any(part.fits or "t1" in part.values for part in chip.items if part.tested)
    assert "wrong order of bits" in chip.warnings[0] and "wrong order of bits" in result.warnings[0]
    assert len(result.unwatched) == 6 * 5 + 5 * 2 and "does not fit" in repr(chip)


def test_reversed_bits_are_noticed_on_a_map_that_looks_the_same_backwards():
    probes = escd.Probes(5, quantities=["t1"])
    bits = probed.records(0, ({}, 200), probes=probes).outcomes.reshape(200, -1, 5)
    for step in (1, -1):
        chip = escd.chip(escd.Records.from_probes(probes, bits[..., ::step]))
        assert {part.fits for part in chip.items} == {step == 1}


def test_a_part_that_is_too_bad_for_a_limit_is_not_watched_until_it_is_repaired():
    bad = {"t1": {"41": 4e-6}, "readout_0_to_1": {"47": 0.5}, "readout_1_to_0": {"47": 0.5}}
    result = escd.detect(probed.records(0, (bad, 3000)), CHIP)
    assert {"T1 of qubit 41", "readout error of qubit 47", "CZ error of coupler 42-47"} <= {
        *result.unwatched
    }
    assert "too bad to cross its limit" in result.warnings[0]
    assert escd.detect(probed.records(0, (bad, 3000), ({}, 1500)), CHIP).unwatched == []


def test_other_hardware_states_its_times_and_what_to_probe():
    fast = escd.Probes(4, [(0, 1), (1, 2), (2, 3)], t1="30us")
    poor = {"t1": {"all": 30e-6}, "t_phi": {"all": 30e-6}, "cz_error": {"all": 0.015}}
    poor |= {"readout_0_to_1": {"all": 0.02}, "readout_1_to_0": {"all": 0.06}}
    fall = poor | {"t1": {"all": 30e-6, "2": 10e-6}}
    result = escd.detect(probed.records(0, (poor, 5000), (fall, 1500), probes=fast), CHIP)
    assert ([(e.cause, e.qubits) for e in result.incidents], result.unwatched) == (
        [("t1", [2])],
        [],
    )

    quantities = ["t2", "detuning", "rotation", "cz"]
    ions = escd.Probes(12, [(0, 1), (0, 11), (1, 11), (4, 7)], t2=0.5, quantities=quantities)
    calm = {"t1": {"all": np.inf}, "t_phi": {"all": 0.5}, "zz": {"all": 0}}
    drift = calm | {"detuning": {"all": 0, "9": 6}}
    result = escd.detect(probed.records(0, (calm, 5000), (drift, 1500), probes=ions), CHIP)
    ((found,), unwatched) = result.incidents, result.unwatched
    assert (found.qubits, found.after, unwatched) == ([9], pytest.approx(6, abs=0.4), [])
    assert " Hz (usually " in found.summary
