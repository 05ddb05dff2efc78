import itertools
import json
import zlib

import numpy as np
import pytest
import rustworkx as rx
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from escd import Records
from escd_core.reports import wording
from escd_shared import batch
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.stubs import archive_pb2 as pb
from tests.support import born, probed
from tests.support.chips import EDGES, QUBITS

PART = Probes(
    [9, 4, 7, 5, 6],
    [(4, 5), (6, 5), (5, 6), (6, 7), (7, 9), (9, 4), (9, 10)],
    relax_delay=12.5e-6,
    cz_count=3,
    failed_qubits=[7, 10],
    failed_couplings=[(9, 4)],
)


def graphs():
    yield rx.generators.heavy_hex_graph(7)
    yield rx.generators.grid_graph(12, 10)
    for seed in range(30):
        yield rx.undirected_random_bipartite_graph(9, 12, 0.3, seed=seed)
        yield rx.undirected_gnp_random_graph(14, 0.3, seed=seed)


def test_colours_are_proper_and_on_a_bipartite_map_as_few_as_can_be():
    for graph in graphs():
        probes = Probes(len(graph), graph.edge_list())
        of_qubit, of_pair, pairs = probes.ramsey_of, probes.layer_of, probes.couplings
        assert all(of_qubit[a] != of_qubit[b] for a, b in pairs)
        ends = {(q, colour) for pair, colour in zip(pairs, of_pair, strict=True) for q in pair}
        assert len(ends) == 2 * len(pairs)
        busiest = np.bincount(np.ravel(pairs)).max()
        assert max(of_pair) <= busiest
        if rx.is_bipartite(graph):
            assert (max(of_qubit) + 1, max(of_pair) + 1) == (2, busiest)
        assert Probes.of(probes.described()) == probes


def test_a_zz_circuit_flips_just_one_neighbour_of_each_sensor():
    for graph in graphs():
        probes, sensed = Probes(len(graph), graph.edge_list(), quantities=["zz"]), []
        for probe in (each for each in probes.circuits if each.name.startswith("zz-x")):
            sensors, flipped = ({s.qubits[0] for s in probe.steps if s.name == g} for g in "hx")
            for sensor in sensors:
                (other,) = flipped.intersection(graph.neighbors(sensor))
                assert other not in sensors
                sensed.append((min(sensor, other), max(sensor, other)))
        assert sorted(sensed) == list(probes.couplings)


def test_what_was_not_stated_is_the_streams():
    heron = Probes(QUBITS, EDGES)
    stored = Probes.of(heron.described() | {"layer_of": [2 - each for each in heron.layer_of]})
    assert (len(heron.names), len(heron.of_first_edition().names)) == (36, 10)
    steps = [{each.name: each.steps for each in own.circuits} for own in (stored, heron)]
    assert steps[0]["layer-xz-2"] == steps[1]["layer-xz-0"]
    assert heron.differences(stored) == heron.differences(heron.of_first_edition()) == []
    assert Probes(QUBITS, EDGES, cz_count=3, t1="1ms").differences(stored) == [
        "relax_delay",
        "cz_count",
    ]


def test_the_first_edition_has_the_circuits_that_it_had():
    probes = PART.of_first_edition()
    text = json.dumps(probes.described()) + "".join(c.name + c.qasm for c in probes.circuits)
    assert zlib.crc32(text.encode()) == 3790574081


def test_a_program_measures_the_bases_and_each_pair_has_its_own_barriers():
    for probe in PART.circuits:
        state, program = Statevector(qasm3.loads(probe.qasm)), qasm3.loads(probe.program)
        read = [(s.qubits[0]._index, s.clbits[0]._index) for s in program.data if s.clbits]
        assert read == [(place, place) for place in range(4)]
        turn = born.local_unitary(np.array(["XYZ".index(letter) for letter in probe.bases]))
        found = Statevector(program.remove_final_measurements(inplace=False)).probabilities()
        assert np.allclose(found, born.probabilities(state.data, turn))
        assert not ("cz" in probe.qasm and "barrier q;" in probe.qasm)


def test_a_part_keeps_its_order_and_leaves_out_what_failed():
    assert (PART.qubits, PART.couplings) == ((9, 4, 5, 6), ((4, 5), (5, 6)))
    assert (PART.failed_qubits, PART.failed_couplings) == ((7,), ((4, 9), (6, 7), (7, 9)))
    assert PART.ramsey_of[0] != PART.ramsey_of[1]
    layers = (probe for probe in PART.circuits if "xz" in probe.name)
    gates = [step.qubits for probe in layers for step in probe.steps if step.name == "cz"]
    assert sorted(gates) == [(1, 2)] * 3 + [(2, 3)] * 3
    assert "delay[12500ns] q[3];" in PART.circuits[3].qasm


@pytest.mark.parametrize(
    "probes", [PART, PART.of_first_edition(), Probes(1), Probes([3, 8], failed_qubits=[3])]
)
def test_they_survive_json_and_the_wire(probes):
    layout = Layout.of_probes(probes, readout_flips=True)
    assert Layout.checked(probes.bits, **json.loads(json.dumps(layout.known()))) == layout
    message = pb.Stream(shape=pb.Shape(qubits=probes.bits), readout_flips=True)
    message.MergeFrom(batch.encode_layout(layout.serialized, probes.bits))
    assert batch.decode_layout(message) == layout
    message.ClearField("layout")  # as another program would send it
    assert batch.decode_layout(message) == layout


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ramsey_of": [0, 1, 1, 0]}, "two neighbours share"),
        ({"ramsey_of": [0, 2, 0, 2]}, "none left out"),
        ({"layer_of": [0, 0]}, "share a qubit"),
        ({"couplings": [[5, 6], [4, 5]]}, "sorted"),
        ({"cz_count": 4}, "cz_count: use an odd number"),
        ({"sx_count": True}, "sx_count: use an odd number"),
        ({"ramsey_delay": 0}, "ramsey_delay: give seconds"),
        ({"qubits": [4, 4, 5, 6]}, "different ones"),
        ({"layer_of": None}, "expected escd.Probes"),
        ({"edition": 3}, "from a newer escd"),
        ({"quantities": ["t3"]}, "use some of readout, t1"),
        ({"zz_sensors": [4, 9]}, "one qubit of each"),
        ({"qubits": None}, "expected escd.Probes"),
    ],
)
def test_a_wrong_description_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        Probes.of(PART.described() | change)


def test_wrong_maps_are_refused():
    with pytest.raises(InputError, match=r"\(2, 3\) is not two of the `qubits`"):
        Probes(3, [(1, 2), (2, 3)])
    with pytest.raises(InputError, match="probe the chip in parts"):
        Probes(2100, itertools.pairwise(range(2100)))


def test_records_have_the_circuits_side_by_side():
    rng, shape = np.random.default_rng(0), (6, len(PART.names), 4)
    bits, recipes = rng.integers(2, size=shape), rng.integers(3, size=shape)
    records = Records.from_probes(PART, bits, recipes)
    assert np.array_equal(records.outcomes[:, 3 * 4 + 1], bits[:, 3, 1])
    assert np.array_equal(records.settings[:, 3 * 4 + 1], recipes[:, 3, 1])
    assert wording.label([3 * 4 + 1], records.layout) == "circuit relax, qubit 4"
    assert Records.concatenate([records, records[2:]]).layout.probes == PART
    with pytest.raises(InputError, match="30 circuits, 4 qubits"):
        Records.from_probes(PART, bits.swapaxes(1, 2), recipes.swapaxes(1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_arrays_of_probes_with_other_layers_are_refused(seed):
    ring = [(0, 1), (1, 2), (2, 3), (0, 3)]
    today = Probes(4, ring)
    earlier = Probes(4, ring, layer_of=[1 - each for each in today.layer_of], edition=1)
    run = probed.records(seed, ({"cz_error": {"1-2": 0.5}}, 1500), probes=earlier)
    arrays = [each.reshape(1500, -1, 4) for each in (run.outcomes, run.settings)]
    assert Records.from_probes(Probes(4, ring, layer_of=earlier.layer_of), *arrays) == run
    with pytest.raises(InputError, match=r"the bits show the coupler .* `layer_of`"):
        Records.from_probes(today, *arrays)
    arrays[0][..., :2] = 0  # two neighbours are dead
    assert len(Records.from_probes(earlier, *arrays)) == 1500
