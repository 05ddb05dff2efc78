"""Which qubits, and which couplers, can be probed at the same time.

A stream keeps its first colours and refuses others, so these must not change between releases.
That is why they come from no graph library.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from itertools import count

Pair = tuple[int, int]


def qubit_colours(qubits: Sequence[int], couplings: Sequence[Pair]) -> list[int]:
    """Neighbours differ. A bipartite map, such as heavy-hex or a grid, gets two colours."""
    neighbours = defaultdict(list)
    for a, b in couplings:
        neighbours[a].append(b)
        neighbours[b].append(a)
    colours: dict[int, int] = {}
    for first in qubits:
        waiting = deque([first])
        while waiting:
            if (qubit := waiting.popleft()) not in colours:
                taken = {colours.get(other) for other in neighbours[qubit]}
                colours[qubit] = next(colour for colour in count() if colour not in taken)
                waiting += neighbours[qubit]
    return [colours[qubit] for qubit in qubits]


def coupler_colours(couplings: Sequence[Pair]) -> list[int]:
    """Those of one colour share no qubit.

    This is König's method, so a bipartite map gets as many as its busiest qubit has couplers.
    """
    partners: dict[int, dict[int, int]] = defaultdict(dict)

    def free(*qubits: int) -> int:
        return next(c for c in count() if all(c not in partners[qubit] for qubit in qubits))

    for a, b in couplings:
        colour, other = free(a), free(b)
        path = [b]
        while (step := (other, colour)[len(path) % 2]) in partners[path[-1]]:
            path.append(partners[path[-1]][step])
        if a in path:  # an odd cycle
            colour = free(a, b)
        else:
            swapped = {colour: other, other: colour}
            for qubit in path:
                partners[qubit] = {swapped.get(c, c): q for c, q in partners[qubit].items()}
        partners[a][colour], partners[b][colour] = b, a
    found = {(a, b): colour for a, own in partners.items() for colour, b in own.items()}
    return [found[pair] for pair in couplings]
