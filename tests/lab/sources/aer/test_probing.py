"""Noise in physical units, against a master equation for the whole register."""

import itertools
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.quantum_info import Pauli

from escd_lab import config
from escd_lab.sources.aer import wander
from escd_lab.sources.aer.lattices import lattice
from escd_lab.sources.aer.methods import Method
from escd_lab.sources.aer.probing import probe_experiment
from escd_shared.errors import EscdError, InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape
from tests.lab.in_process import run, source_of, stored
from tests.support.master_equation import final_state, on
from tests.support.processes import ROOT

PROBES = Probes([7, 3, 5], [(3, 5), (3, 7)], relax_delay=20e-6, sx_count=7, cz_count=5)
NOISE = {
    "t1": {7: 15e-6, 3: 40e-6, 5: 9e-6},
    "t_phi": {7: 60e-6, 3: 14e-6, 5: 30e-6},
    "detuning": {7: 20e3, 3: -9e3, 5: 4e3},
    "over_rotation": {7: 0.12, 3: -0.2, 5: 0.05},
    "cz_error": {(3, 5): 0.02, (7, 3): 0.06},
    "zz": {(3, 5): 70e3, (7, 3): -40e3},
    "amplitude_damping": {7: 0.1, 3: 0, 5: 0.05},
    "dephasing": {7: 0, 3: 0.1, 5: 0.05},
    "depolarizing": {7: 0.05, 3: 0.02, 5: 0},
    "readout_0_to_1": {7: 0.01, 3: 0.06, 5: 0},
    "readout_1_to_0": {7: 0.08, 3: 0.02, 5: 0.05},
}
LINE = "probes = true\nlattice = 'line-3'\n"


def table_of(noise):
    def name(part):
        return "-".join(map(str, part)) if isinstance(part, tuple) else str(part)

    return {key: {name(part): v for part, v in values.items()} for key, values in noise.items()}


def toml_of(noise):
    rows = table_of(noise).items()
    return "".join(f"noise.{key}.{part} = {v}\n" for key, row in rows for part, v in row.items())


def by_place(noise):
    place = {qubit: at for at, qubit in enumerate(PROBES.qubits)}
    place |= {(a, b): (place[a], place[b]) for a, b in noise["zz"]}
    return {key: {place[part]: v for part, v in values.items()} for key, values in noise.items()}


def scores(state, noise, settings, outcomes, skipped=lambda _letters: False):
    """For each Pauli, by how many standard errors the records miss it."""
    signs, found = 1 - 2 * outcomes.astype(np.int8), []
    for letters in itertools.product("XYZI", repeat=3):
        if not (used := [q for q in range(3) if letters[q] != "I"]) or skipped(letters):
            continue
        read = np.eye(8)
        for q in used:
            up, down = noise["readout_0_to_1"][q], noise["readout_1_to_0"][q]
            read = read @ on(
                q, (1 - up - down) * Pauli(letters[q]).to_matrix() + (down - up) * np.eye(2)
            )
        truth = np.trace(state.data @ read).real
        matched = np.logical_and.reduce([settings[:, q] == "XYZ".index(letters[q]) for q in used])
        values = reduce(np.multiply, [signs[:, q] for q in used])[matched]
        found.append((values.mean() - truth) * (len(values) / max(1 - truth**2, 1e-9)) ** 0.5)
    return found


def require_normal(found):
    assert np.abs(found).max() < 4.2 and np.mean(np.square(found)) < 1.5


def test_probes_follow_the_master_equation():
    records = probe_experiment(PROBES, table_of(NOISE), 20).measure(np.random.default_rng(1), 2500)
    assert records.chosen and records.layout == Layout.of_probes(PROBES)
    own, settings, found = by_place(NOISE), records.settings.repeat(20, axis=0), []
    for number, probe in enumerate(PROBES.circuits):
        state, at = final_state(qasm3.loads(probe.qasm), own), slice(3 * number, 3 * number + 3)

        def skipped(letters, probe=probe):
            used = [(a, b) for a, b in zip(letters, probe.bases, strict=True) if a != "I"]
            return any(a != b for a, b in used) or (len(used) > 1 and "delay" in probe.qasm)

        found += scores(state, own, settings[:, at], records.outcomes[:, at], skipped)
    assert len(found) > 3 * len(PROBES.circuits)
    require_normal(found)


@pytest.mark.parametrize(("zz", "shots"), [(1, 1), (0, 2)])
def test_the_first_edition_follows_it_too(zz, shots):
    probes = PROBES.of_first_edition()
    noise = NOISE | {"zz": {pair: zz * hertz for pair, hertz in NOISE["zz"].items()}}
    experiment = probe_experiment(probes, table_of(noise), shots)
    records = experiment.measure(np.random.default_rng(1), 200_000 // shots)
    own, settings, found = by_place(noise), records.settings.repeat(shots, axis=0), []

    def skipped(letters):
        return zz and any({letters[a], letters[b]} <= {"X", "Y"} for a, b in PROBES.pairs)

    for number, probe in enumerate(probes.circuits):
        state, at = final_state(qasm3.loads(probe.qasm), own), slice(3 * number, 3 * number + 3)
        columns = (np.asfortranarray(each[:, at]) for each in (settings, records.outcomes))
        found += scores(state, own, *columns, skipped)
    assert len(found) == 9 * (39 if zz else 63)
    require_normal(found)


def test_an_ordinary_circuit_follows_the_master_equation():
    circuit = QuantumCircuit(3)
    circuit.h(0), circuit.sx(1), circuit.ry(1.1, 2), circuit.cx(1, 0), circuit.barrier()
    circuit.delay(4, unit="us"), circuit.barrier()
    circuit.y(0), circuit.x(1), circuit.cz(1, 2), circuit.s(1), circuit.barrier()
    circuit.delay(1500, unit="ns")
    noise = by_place(NOISE)
    (phase,) = source_of(toml_of(noise), qasm3.dumps(circuit))._schedule.phases
    records = phase.experiment.measure(np.random.default_rng(2), 200_000)
    require_normal(scores(final_state(circuit, noise), noise, records.settings, records.outcomes))


@pytest.mark.parametrize(("qubits", "method"), [(7, "statevector"), (21, "stabilizer")])
def test_aers_other_methods_take_this_noise_too(qubits, method):
    chain = "".join(f"cz q[{q}], q[{q + 1}];" for q in range(1, qubits - 1))
    qasm = f"""OPENQASM 3; include "stdgates.inc"; qubit[{qubits}] q;
        h q[0]; delay[1us] q[0]; h q[0]; cz q[0], q[1]; {chain}"""
    keys = "shots_per_setting = 500\nnoise = { t_phi = '1us', cz_error = { 3-4 = 0.3 } }"
    (phase,) = source_of(keys, qasm)._schedule.phases
    experiment = replace(phase.experiment, method=Method(method, 1, 1))
    ones = experiment.outcomes(np.random.default_rng(4), np.full((2, qubits), 2)).mean(axis=0)
    assert ones[:6] == pytest.approx([(1 - np.exp(-1)) / 2, 0, 0, 0.2, 0.2, 0], abs=0.05)


def test_gates_come_as_late_as_they_can_and_a_wide_circuit_splits():
    qasm = """OPENQASM 3; include "stdgates.inc"; qubit[30] q;
        x q[0]; x q[1]; delay[50us] q[1]; x q[2]; cx q[2], q[3]; delay[100us] q[3];"""
    (phase,) = source_of("noise.t1 = '100us'", qasm)._schedule.phases
    records = phase.experiment.measure(np.random.default_rng(3), 30_000)
    excited = [records.outcomes[records.settings[:, q] == 2, q].mean() for q in range(5)]
    assert excited == pytest.approx(np.exp([0, -0.5, -1, -1, -np.inf]), abs=0.02)


def test_a_probe_stream_has_its_phases_and_keeps_its_probes(archive):
    keys = """lattice = "heron"\nphysical_qubits = [42, 41, 36, 0]\nseed = 1
        noise = { t1 = { all = "1s", 36 = inf }, cz_error = { 42-41 = 0.01 } }
        phases = [{ records = 300 }, { records = 300, noise.t1 = { 41 = "1 us" } }]\n"""
    source = source_of(keys + "probes = { relax_delay = '40us', cz_count = 9 }", None)
    run(archive, source)
    probes = Probes([42, 41, 36, 0], [(41, 42), (36, 41)], relax_delay=40e-6, cz_count=9)
    assert source.probes == probes == archive.stream("s").layout.probes
    records = stored(archive)
    for column, after in [(12, 1), (13, 0)]:  # the circuit `relax`, on the qubits 42 and 41
        bits = records.outcomes[:, column]
        assert (set(bits[:300]), set(bits[300:])) == ({1}, {after})
    with pytest.raises(EscdError, match="other probes than are configured"):
        run(archive, source_of(keys + "probes.cz_count = 21", None))


def test_a_probe_stream_goes_on_with_the_circuits_that_it_has(archive):
    earlier = Probes(3, [(0, 1), (1, 2)], ramsey_of=[2, 1, 0], layer_of=[1, 0], edition=1)
    archive.declare("s", Shape(earlier.bits), "aer", Layout.of_probes(earlier))
    run(archive, source_of("lattice = 'line-3'\nprobes = true\nmax_records = 300", None))
    records = stored(archive).described(layout=archive.stream("s").layout)
    assert records.layout.probes == earlier
    # Only the qubit 2 is in |+> in the first Ramsey circuit.
    in_z = np.where(records.settings == 2, records.outcomes, 0)
    assert in_z[:, 12:15].any(axis=0).tolist() == [False, False, True]


def test_a_chip_wanders_as_real_ones_do_but_not_what_a_phase_sets(archive):
    days = np.array([wander.factors(0, "t1", 156, day / 2) for day in range(180)])
    shares = [np.mean(days < fraction) for fraction in (2 / 3, 1 / 2, 1 / 3)]
    assert shares == pytest.approx([0.09, 0.03, 0.009], rel=0.2)
    assert 0.8 < np.median(days, axis=1).min() < np.median(days, axis=1).max() < 1.2
    keys = "lattice = 'line-6'\nprobes.quantities = ['t1']\nwander = 2000\nnoise.t1 = '150us'\n"
    run(
        archive,
        source_of(keys + "seed = 0\nphases = [{ records = 16_000, noise.t1.0 = '75us' }]", None),
    )
    left = stored(archive).outcomes[:, 18:24].reshape(16, 1000, 6).mean(axis=1)
    truth = np.exp([-0.5 / wander.factors(0, "t1", 6, step / 2) for step in range(16)])
    truth[:, 0] = np.exp(-1)
    assert left == pytest.approx(truth, abs=0.06) and np.ptp(truth[:, 1:]) > 0.2


def test_the_example_is_a_whole_heron():
    (chip,) = config.load(ROOT / "examples/probes.toml")
    assert repr(chip.probes) == "<Probes: 36 circuits for 156 qubits and 176 couplers>"
    assert chip.records_a_day == 1000 * 86_400 and "qubit 41" in chip.preview()[1]


def test_lattices_have_their_shapes_and_serve_ordinary_streams():
    assert lattice("ring-4") == (4, [(0, 1), (0, 3), (1, 2), (2, 3)])
    assert lattice("grid-2x2") == (4, [(0, 1), (0, 2), (1, 3), (2, 3)])
    count, pairs = lattice("heavy-hex-3x16")
    assert (count, pairs) == (56, [pair for pair in lattice("heron")[1] if pair[1] < 56])
    layout = source_of("lattice = 'heron'\nphysical_qubits = [16, 4, 3]").layout
    assert layout.couplings == ((0, 2), (1, 2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("probes = true", "probes: name the chip"),
        ("probes = true\nlattice = 'eagle'", "lattice: use heron"),
        (LINE + "couplings = [[0, 1]]", "lattice or couplings, not both"),
        (LINE + "physical_qubits = [1, 3]", "has the qubits 0 to 2, and no 3"),
        (LINE + "physical_qubits = [1, 1]", "physical_qubits: list"),
        ("wander = 100\nqasm = 'x'", "wander: only a stream of `probes`"),
        (LINE + "qasm = 'x'", "qasm: the probes are"),
        (LINE + "ensemble = 'joint'", "ensemble: probes are measured in local"),
        (LINE + "phases = [{ qasm = 'x' }]", r"phases\[0\]: the probes are"),
        (LINE + "noise.t1 = { 3 = 1e-4 }", "noise.t1: there is no qubit 3"),
        (LINE + "noise.zz = { 0-2 = 1 }", "noise.zz: there is no coupler 0-2"),
        (LINE + "noise.cz_error = { 1 = 0.1 }", "a key here is a coupler"),
        (LINE + "noise.t_phi = '20kHz'", "noise.t_phi: use a time"),
        (LINE + "noise.detuning = nan", "noise.detuning: use a frequency"),
        ("lattice = 'line-3'\nprobes.cz_count = 2", "probes.cz_count: use an odd"),
        ("lattice = 'line-3'\nprobes.relax_delay = 'long'", "probes.relax_delay: give seconds"),
        (
            "noise.t1 = 1\nqasm = 'OPENQASM 3; qubit[1] q; delay[9dt] q;'",
            "delays in s, ms, us or ns, not in dt",
        ),
    ],
)
def test_wrong_keys_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        source_of(keys, None)
