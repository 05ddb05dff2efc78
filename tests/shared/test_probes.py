import itertools
import json

import numpy as np
import pytest
import rustworkx as rx

from escd import Records
from escd_core.reports import wording
from escd_shared import batch
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.stubs import archive_pb2 as pb
from tests.support import probed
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


def test_stored_colours_win():
    heron = Probes(QUBITS, EDGES)
    stored = Probes.of(heron.described() | {"layer_of": [2 - each for each in heron.layer_of]})
    assert len(heron.names) == 10
    assert stored.circuits[-1].steps == heron.circuits[-3].steps
    assert stored.differs_only_in_colours(heron)
    assert not stored.differs_only_in_colours(Probes(QUBITS, EDGES, cz_count=3))


def test_a_part_keeps_its_order_and_leaves_out_what_failed():
    assert (PART.qubits, PART.couplings) == ((9, 4, 5, 6), ((4, 5), (5, 6)))
    assert (PART.failed_qubits, PART.failed_couplings) == ((7,), ((4, 9), (6, 7), (7, 9)))
    assert PART.ramsey_of[0] != PART.ramsey_of[1]
    gates = [step.qubits for probe in PART.circuits for step in probe.steps if step.name == "cz"]
    assert sorted(gates) == [(1, 2)] * 3 + [(2, 3)] * 3
    assert "delay[12500ns] q[3];" in PART.circuits[2].qasm


@pytest.mark.parametrize("probes", [PART, Probes(1), Probes([3, 8], failed_qubits=[3])])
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
        Probes(2000, itertools.pairwise(range(2000)))


def test_records_have_the_circuits_side_by_side():
    rng, shape = np.random.default_rng(0), (6, len(PART.names), 4)
    bits, recipes = rng.integers(2, size=shape), rng.integers(3, size=shape)
    records = Records.from_probes(PART, bits, recipes)
    assert np.array_equal(records.outcomes[:, 2 * 4 + 1], bits[:, 2, 1])
    assert np.array_equal(records.settings[:, 2 * 4 + 1], recipes[:, 2, 1])
    assert wording.label([2 * 4 + 1], records.layout) == "circuit relax, qubit 4"
    assert Records.concatenate([records, records[2:]]).layout.probes == PART
    with pytest.raises(InputError, match="9 circuits, 4 qubits"):
        Records.from_probes(PART, bits.swapaxes(1, 2), recipes.swapaxes(1, 2))


@pytest.mark.parametrize("seed", range(3))
def test_arrays_of_probes_with_other_layers_are_refused(seed):
    ring = [(0, 1), (1, 2), (2, 3), (0, 3)]
    today = Probes(4, ring)
    earlier = Probes(4, ring, layer_of=[1 - each for each in today.layer_of])
    run = probed.records(seed, ({"cz_error": {"1-2": 0.5}}, 1500), probes=earlier)
    arrays = [each.reshape(1500, -1, 4) for each in (run.outcomes, run.settings)]
    assert Records.from_probes(earlier, *arrays) == run
    with pytest.raises(InputError, match=r"the bits show the coupler .* `layer_of`"):
        Records.from_probes(today, *arrays)
    arrays[0][..., :2] = 0  # two neighbours are dead
    assert len(Records.from_probes(earlier, *arrays)) == 1500
