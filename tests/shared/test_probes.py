import itertools
import json

import numpy as np
import pytest
import rustworkx as rx

from escd_shared import batch
from escd_shared.colouring import coupler_colours, qubit_colours
from escd_shared.errors import InputError
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Records
from escd_shared.stubs import archive_pb2 as pb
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


def test_colours_are_proper_and_on_a_bipartite_map_as_few_as_rustworkx_needs():
    for graph in graphs():
        pairs = sorted({(min(edge), max(edge)) for edge in graph.edge_list()})
        of_qubit, of_pair = qubit_colours(range(len(graph)), pairs), coupler_colours(pairs)
        assert all(of_qubit[a] != of_qubit[b] for a, b in pairs)
        ends = {(q, colour) for pair, colour in zip(pairs, of_pair, strict=True) for q in pair}
        assert len(ends) == 2 * len(pairs)
        if rx.is_bipartite(graph):
            assert set(of_qubit) == set(rx.two_color(graph).values())
            assert set(of_pair) == set(rx.graph_bipartite_edge_color(graph).values())
        probes = Probes(len(graph), pairs)
        assert Probes.of(probes.described()) == probes


def test_colours_stay_as_stored_streams_have_them():
    heron = Probes(QUBITS, EDGES)
    assert len(heron.names) == 10
    assert heron.ramsey_of[12:24] == (0, 1, 0, 1, 0, 0, 0, 0, 0, 1, 0, 1)
    assert heron.layer_of[:20] == (1, 0, 1, 0, 2, 1, 0, 1, 0, 2, 1, 0, 1, 0, 2, 1, 0, 1, 0, 1)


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
    message = pb.Stream(probes=batch.encode_probes(probes.described()), readout_flips=True)
    assert batch.decode_layout(pb.Stream.FromString(message.SerializeToString())) == layout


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
    assert records.layout.place([2 * 4 + 1]) == "circuit relax, qubit 4"
    assert Records.concatenate([records, records[2:]]).layout.probes == PART
    with pytest.raises(InputError, match="9 circuits, 4 qubits"):
        Records.from_probes(PART, bits.swapaxes(1, 2), recipes.swapaxes(1, 2))
