"""Shots that come with their Stim circuit."""

import json
import re

import numpy as np
import pytest
import stim

import escd
from escd import InputError, read_records
from escd_core.reports import wording
from escd_shared.code import ANY_ERROR, FLIP, KINDS, UNIT, Tables
from escd_shared.layout import Layout
from tests.library.samples import INPUTS
from tests.support.codes import REPETITION, SURFACE, Memory

SHOTS = 640


def measured(circuit, sweeps=None):
    """Measurements, and their events and observables."""
    bits = circuit.compile_sampler(seed=1).sample(SHOTS)
    convert = circuit.compile_m2d_converter().convert
    return bits, convert(measurements=bits, sweep_bits=sweeps, append_observables=True)


def code_of(circuit):
    return read_records(np.zeros((1, circuit.num_detectors), bool), code=circuit).layout.code


@pytest.mark.parametrize("kind", [SURFACE, REPETITION])
@pytest.mark.parametrize("ending", ["01", "b8", "r8", "dets", "hits", "ptb64"])
@pytest.mark.parametrize("holds", ["events", "observables", "measurements"])
def test_each_format_gives_stims_own_events(kind, ending, holds, tmp_path):
    circuit, path = Memory(kind, 3, 0.01, 4).circuit, tmp_path / f"run.{ending}"
    (bits, events), count = measured(circuit), circuit.num_detectors
    data, sizes = {
        "events": (events[:, :count], {"num_detectors": count}),
        "observables": (events, {"num_detectors": count, "num_observables": 1}),
        "measurements": (bits, {"num_measurements": bits.shape[1]}),
    }[holds]
    stim.write_shot_data_file(data=data, path=str(path), format=ending, **sizes)
    # Nothing in a ptb64 file marks the end of a shot.
    records = read_records(path, code=circuit, bits=data.shape[1] if ending == "ptb64" else None)
    assert np.array_equal(records.outcomes, data if holds == "events" else events)
    assert records.layout.first_logical == (0 if holds == "events" else count)
    assert Layout.parsed(records.layout.serialized, records.shape.qubits) == records.layout


@pytest.mark.parametrize(("distance", "rounds", "p"), [(3, 2, 0.003), (5, 50, 0.04), (9, 5, 0.001)])
def test_a_repetition_codes_measurements_are_told_from_its_events(distance, rounds, p):
    """Both have the same width."""
    circuit = Memory(REPETITION, distance, p, rounds).circuit
    bits = circuit.compile_sampler(seed=2).sample(20_000)
    events = circuit.compile_m2d_converter().convert(measurements=bits, append_observables=True)
    for given in (bits, events):
        assert np.array_equal(read_records(given, code=circuit).outcomes, events)


def test_too_few_shots_to_tell_are_refused():
    circuit = Memory(REPETITION, 3, 0.05, 4).circuit
    with pytest.raises(InputError, match="may be measurements or detection events"):
        read_records(measured(circuit)[0][:8], code=circuit)


@pytest.mark.parametrize(("ending", "cause"), [("01", "27 bits"), ("dets", "D26")])
def test_a_width_that_fits_neither_is_named(ending, cause, tmp_path):
    path, shots = str(tmp_path / f"run.{ending}"), np.ones((641, 27), bool)
    stim.write_shot_data_file(data=shots, path=path, format=ending, num_detectors=27)
    with pytest.raises(InputError, match=f"{cause}.*16 detection events, or 17.*25 measurements"):
        read_records(path, code=Memory(distance=3, rounds=2).circuit)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("H 0\nM 0\nDETECTOR rec[-1]", "detectors are not deterministic"),
        ("M 0", "no DETECTOR"),
        ("OPENQASM 2.0;", "is no Stim circuit"),
        ("M 0\nDETECTOR rec[-2]", "Stim cannot run"),
        ("REPEAT 100000 {\nM 0\nDETECTOR rec[-1]\n}", "100,000 detectors"),
        ("REPEAT 10000000000 {\nH 0\n}\nM 0\nDETECTOR rec[-1]", "loops written out"),
    ],
)
def test_a_circuit_that_cannot_serve_is_refused(text, cause, tmp_path):
    (tmp_path / "c.stim").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_records(np.zeros((4, 1), bool), code=tmp_path / "c.stim")


def test_noise_loops_and_coordinates_make_no_difference():
    circuit = Memory(distance=3, rounds=4).circuit
    bare, as_google = stim.Circuit(), stim.Circuit()
    for number, step in enumerate(circuit.without_noise().flattened()):
        place = step.gate_args_copy()
        if step.name == "DETECTOR":
            bare.append("DETECTOR", step.targets_copy())
            # The last round's begin with a data qubit's place, and the time is in the middle.
            first = [number, 0, place[2]] if len(step.targets_copy()) > 2 else place
            as_google.append("DETECTOR", step.targets_copy(), first + place)
        else:
            bare.append(step)
            as_google.append(step)
    code = code_of(circuit)
    assert code.stabilizers == ((2,), (9,), (11,), (13,), (14,), (16,), (18,), (25,))
    places = circuit.get_detector_coordinates()
    for (qubit,), columns in zip(code.stabilizers, code.columns, strict=True):
        assert {tuple(places[c][:2]) for c in columns} == {
            code.coordinates[code.qubits.index(qubit)]
        }
    for other in (bare, as_google):
        assert code_of(other).described() == code.described()


def test_stabilizers_that_share_an_ancilla_or_have_none_are_kept_apart():
    shared = "CX 0 9 1 9\nMR 9\nDETECTOR(0, 0) rec[-1]\nCX 1 9 2 9\nMR 9\nDETECTOR(1, 0) rec[-1]"
    products = "MPP Z0*Z1 Z1*Z2\nDETECTOR rec[-2]\nDETECTOR rec[-1]"
    for text, names in (
        (shared, ["stabilizer of qubit 9 from D0", "stabilizer of qubit 9 from D1"]),
        (products, ["stabilizer of qubits 0, 1", "stabilizer of qubits 1, 2"]),
    ):
        code = code_of(stim.Circuit(text + "\nSHIFT_COORDS(0, 1)") * 3)
        assert wording.rows(code) == names
        assert [each.tolist() for each in code.columns] == [[0, 2, 4], [1, 3, 5]]


def test_sweep_bits_spoil_no_rate():
    plain = Memory(distance=3, rounds=4).circuit.flattened()
    after_reset = next(at for at, step in enumerate(plain) if step.name == "R") + 1

    def beginning_with(text):
        return plain[:after_reset] + stim.Circuit(text) + plain[after_reset:]

    swept = beginning_with("CX sweep[0] 1 sweep[1] 10")
    assert code_of(swept).described() == code_of(plain).described()
    # Each pattern of sweep bits is run for a while.
    runs = [beginning_with(f"X {qubit}").compile_sampler(seed=3).sample(3000) for qubit in (1, 10)]
    with pytest.warns(UserWarning, match="no sweep bits, so 3 columns"):
        records = read_records(np.concatenate(runs), code=swept)
    assert (records.layout.code.tables.row_of < 0).sum() == 2
    assert not escd.scan(records).changed


@pytest.mark.parametrize("fault", ["data", "readout", "gate"])
def test_a_signature_is_what_stim_gives_for_that_fault_alone(fault):
    memory = Memory(distance=3, rounds=4)
    part, code = memory.parts[fault][4], code_of(memory.circuit)
    own, model = (
        code.tables,
        memory.with_faults((fault, part, 1e-5), scale=0).detector_error_model(),
    )
    singles, pairs = np.zeros(code.detectors), np.zeros(len(own.links))
    for error in (each for each in model.flattened() if each.type == "error"):
        fired = np.zeros(code.detectors, bool)
        fired[[t.val for t in error.targets_copy() if t.is_relative_detector_id()]] = True
        singles += fired * error.args_copy()[0] / 1e-5
        pairs += (fired[own.firsts] & fired[own.seconds]) * error.args_copy()[0] / 1e-5
    expected = [singles[columns].mean() for columns in code.columns]
    expected += list(np.bincount(own.links, pairs) / np.bincount(own.links))
    chosen = own.signatures == KINDS * code.parts.index(part) + (
        FLIP if fault == "readout" else ANY_ERROR
    )
    found = np.bincount(own.features[chosen], own.sizes[chosen] / UNIT, len(expected))
    assert found == pytest.approx(expected, abs=2e-3)
    assert found.max() > 0.4


@pytest.mark.parametrize("table", Tables._fields[:-1])
def test_a_layout_whose_tables_point_outside_is_refused(table):
    code = code_of(Memory(distance=3, rounds=2).circuit)
    wrong = code.tables._replace(**{table: getattr(code.tables, table) + 1000})
    with pytest.raises(InputError, match="give its circuit"):
        Layout.checked(code.bits, code=code.described() | {"packed_tables": wrong.packed()})


def test_a_file_of_another_code_is_refused_though_its_size_fits(tmp_path):
    path, small = tmp_path / "run.b8", Memory(distance=3).circuit
    Memory().circuit.compile_detector_sampler(seed=1).sample_write(1001, filepath=path, format="b8")
    with pytest.raises(InputError, match="do not come in the pairs"):
        read_records(path, code=small)
    with pytest.warns(UserWarning, match="do not come in the pairs"):
        assert len(read_records(path, code=small, bits=80)) == 3003
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match="30029 bytes fit no such shots"):
        read_records(path, code=small)


def test_both_commands_name_the_ancilla_that_misreads(command, tmp_path):
    given = INPUTS / "events.b8", "--code", INPUTS / "memory.stim"
    found = json.loads(command("scan", *given, "--json", "--plot", tmp_path / "map.svg").stdout)
    [event] = found["events"]
    assert (event["qubits"], event["place"], found["bursts"]) == ([3], "qubit 3", [])
    assert event["record"] == pytest.approx(10_000, abs=200)
    assert found["p_value"] < 1e-11
    assert "step in the rate" in (tmp_path / "map.svg").read_text()
    printed = command("detect", *given, "--chip").stdout
    assert re.search(r"on qubit 3: about 0\.6\d?% more error a round, from shot 9,9", printed)


def test_two_circuits_on_the_same_qubits_are_two_codes():
    with_reset, without = (
        stim.Circuit(f"CX 0 1\n{gate} 1\nDETECTOR rec[-1]") * 3 for gate in ("MR", "M")
    )
    assert code_of(with_reset) != code_of(without)
    parts = [read_records(np.zeros((1, 3), bool), code=each) for each in (with_reset, without)]
    with pytest.raises(InputError, match="another code"):
        escd.Records.concatenate(parts)


@pytest.mark.parametrize("kind", ["b8", "ptb64"])
def test_a_circuit_with_other_rounds_is_refused_but_leakage_is_not(tmp_path, kind):
    path, memory = tmp_path / f"run.{kind}", Memory(uneven=True)
    shots = memory.leaking(5120, (27,), 0.5)
    stim.write_shot_data_file(data=shots, path=path, format=kind, num_detectors=240)
    assert len(read_records(path, code=memory.circuit)) == 5120
    for rounds in (5, 8, 20):
        with pytest.raises(InputError, match="another number of rounds"):
            read_records(path, code=Memory(rounds=rounds).circuit)
