"""Spreading a chip's parts over few circuits, so that those in one do not disturb each other."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import rustworkx

Pair = tuple[int, int]


def colours(parts: Sequence[Hashable], clashes: Iterable[tuple[Any, Any]]) -> list[int]:
    """Those that clash differ. A bipartite map, such as heavy-hex or a grid, gets two colours."""
    by_saturation = rustworkx.ColoringStrategy.Saturation
    return _renumbered(rustworkx.graph_greedy_color(_graph(parts, clashes), strategy=by_saturation))


def layers(qubits: Sequence[int], couplings: Sequence[Pair]) -> list[int]:
    """The couplers of one layer share no qubit.

    A bipartite map gets as many as its busiest qubit has couplers, and others at most one more.
    """
    graph = _graph(qubits, couplings)
    if couplings and rustworkx.is_bipartite(graph):
        return _renumbered(rustworkx.graph_bipartite_edge_color(graph))
    return _renumbered(rustworkx.graph_misra_gries_edge_color(graph))


def zz_groups(
    colour: Mapping[int, int], couplings: Sequence[Pair], neighbours: Sequence[Pair]
) -> tuple[list[int], list[int]]:
    """Each coupler's group, and the one of its qubits that senses the other's flip.

    In a group, a sensing qubit has no other neighbour that senses or is flipped.
    """
    around: dict[int, set[int]] = defaultdict(set)
    for a, b in neighbours:
        around[a] |= {a, b}
        around[b] |= {a, b}
    ways = []
    for pick in (min, max):
        sensors = [pick(pair, key=colour.__getitem__) for pair in couplings]
        # One flip serves all the neighbours of one colour.
        flips = [(a + b - q, colour[q]) for (a, b), q in zip(couplings, sensors, strict=True)]
        using = defaultdict(set)
        for flip, sensor in zip(flips, sensors, strict=True):
            using[flip[0]].add(flip)
            using[sensor].add(flip)
        clashes = {
            (min(flip, other), max(flip, other))
            for flip, sensor in zip(flips, sensors, strict=True)
            for qubit in around[sensor]
            for other in using[qubit] - {flip}
        }
        each = sorted(set(flips))
        group = dict(zip(each, colours(each, sorted(clashes)), strict=True))
        ways.append(([group[flip] for flip in flips], sensors))
    return min(ways, key=lambda way: max(way[0], default=0))


def _graph(parts: Sequence[Hashable], edges: Iterable[tuple[Any, Any]]) -> Any:
    graph = rustworkx.PyGraph()
    node = dict(zip(parts, graph.add_nodes_from(parts), strict=True))
    graph.add_edges_from_no_data([(node[a], node[b]) for a, b in edges])
    return graph


def _renumbered(found: Mapping[int, int]) -> list[int]:
    """In the order in which they first appear."""
    numbers: dict[int, int] = {}
    return [numbers.setdefault(found[part], len(numbers)) for part in sorted(found)]
