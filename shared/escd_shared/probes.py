"""The circuits that probe every qubit and coupler of a chip."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from operator import index
from typing import Any, NamedTuple, Self

import numpy as np
import rustworkx

from escd_shared.arrays import Integers
from escd_shared.errors import InputError, excerpt

Pair = tuple[int, int]

RECORD_BITS = 16_384
"""The widest record. It is here, and not with the records, since those are slow to load."""
_LONGEST_DELAY, _MOST_REPETITIONS = 100, 201
_MOST_COUPLINGS = 16_384
_LEAST_CIRCUITS = 5


class Step(NamedTuple):
    name: str
    qubits: tuple[int, ...]
    """Places in the register. A barrier has none, and spans it."""

    seconds: float = 0


@dataclass(frozen=True)
class Probe:
    """A preparation on one register, in which place i is the chip's qubit `Probes.qubits[i]`."""

    name: str
    qubits: int
    steps: tuple[Step, ...] = field(repr=False)

    @property
    def qasm(self) -> str:
        """Flat OpenQASM 3, with no measurement."""
        head = ["OPENQASM 3;", 'include "stdgates.inc";', f"qubit[{self.qubits}] q;"]
        return "\n".join([*head, *map(_statement, self.steps), ""])


@dataclass(frozen=True, init=False, repr=False)
class Probes:
    """What to run on a chip, so that escd can name its faults. A record is a shot of each circuit.

    `qubits` is a count, or a list of the device's numbers for a part of a chip. `couplings` are
    pairs of the same numbers. `failed_qubits` and `failed_couplings` are left out, and shown as
    not tested. The delays are in seconds, and the two counts of gates are odd. `ramsey_of` and
    `layer_of` are chosen for you, unless you give those of earlier probes.

    >>> [each.name for each in Probes(3, [(0, 1), (1, 2)]).circuits][3:]
    ['pulses', 'ramsey-0', 'ramsey-1', 'together', 'layer-0', 'layer-1']
    """

    qubits: tuple[int, ...]
    couplings: tuple[Pair, ...]
    relax_delay: float
    ramsey_delay: float
    sx_count: int
    cz_count: int
    failed_qubits: tuple[int, ...]
    failed_couplings: tuple[Pair, ...]
    ramsey_of: tuple[int, ...]
    """For each qubit, the number of its Ramsey circuit."""

    layer_of: tuple[int, ...]
    """For each coupling, the number of its layer."""

    def __init__(
        self,
        qubits: int | Iterable[int],
        couplings: Iterable[Sequence[int]] = (),
        *,
        relax_delay: float = 30e-6,
        ramsey_delay: float = 5e-6,
        sx_count: int = 21,
        cz_count: int = 21,
        failed_qubits: Iterable[int] = (),
        failed_couplings: Iterable[Sequence[int]] = (),
        ramsey_of: Iterable[int] | None = None,
        layer_of: Iterable[int] | None = None,
    ) -> None:
        chosen = _chosen(qubits)
        own, failed = set(chosen), set(_numbers(failed_qubits, "failed_qubits"))
        given = _pairs(couplings, "couplings")
        among = [pair for pair in given if own.issuperset(pair)]
        is_part = isinstance(qubits, Iterable) and (among or len(chosen) == 1)
        if len(among) < len(given) and not is_part:
            stray = min(set(given) - set(among))
            raise InputError(
                f"{stray} is not two of the `qubits`; use the same numbers", "couplings"
            )
        broken = set(_pairs(failed_couplings, "failed_couplings"))
        broken = {pair for pair in among if pair in broken or failed.intersection(pair)}
        if not (working := tuple(qubit for qubit in chosen if qubit not in failed)):
            raise InputError("all have failed, so there is nothing to probe", "qubits")
        tested = tuple(pair for pair in among if pair not in broken)
        if ramsey_of is None:
            # Qubits feel each other across a failed coupler too.
            ramsey_of = _qubit_colours(working, [p for p in among if failed.isdisjoint(p)])
        if layer_of is None:
            layer_of = _coupler_colours(working, tested)
        vars(self).update(
            qubits=working,
            couplings=tested,
            relax_delay=_delay(relax_delay, "relax_delay"),
            ramsey_delay=_delay(ramsey_delay, "ramsey_delay"),
            sx_count=_repetitions(sx_count, "sx_count"),
            cz_count=_repetitions(cz_count, "cz_count"),
            failed_qubits=tuple(sorted(failed & own)),
            failed_couplings=tuple(sorted(broken)),
            ramsey_of=tuple(_numbers(ramsey_of, "ramsey_of")),
            layer_of=tuple(_numbers(layer_of, "layer_of")),
        )
        self._check_colours()
        if self.bits > RECORD_BITS:
            raise InputError(
                f"{len(self.names)} circuits on {len(working)} qubits make a record of "
                f"{self.bits} bits, and the limit is {RECORD_BITS}; probe the chip in parts",
                "qubits",
            )

    @classmethod
    def of(cls, described: "Self | Mapping[str, Any]") -> Self:
        """From what `described` gave, which another program may have written."""
        if isinstance(described, cls):
            return described
        try:
            assert isinstance(described, Mapping)
            own = {each.name: described[each.name] for each in fields(cls)}
            own |= {colours: list(own[colours]) for colours in ("ramsey_of", "layer_of")}
            listed = [(a, b) for a, b in own["couplings"]]
            own["qubits"] = [*own["qubits"], *own["failed_qubits"]]
            own["couplings"] = [*listed, *own["failed_couplings"]]
        except (AssertionError, KeyError, TypeError, ValueError):
            raise InputError("expected escd.Probes(qubits, couplings)", "probes") from None
        try:
            if listed != _pairs(listed, "couplings"):
                raise InputError("list each once, sorted, with the lower qubit first", "couplings")
            return cls(**own)
        except InputError as error:
            raise error.within("probes") from None

    def differs_only_in_colours(self, other: "Probes") -> bool:
        """Another version of escd or of rustworkx may colour the same chip in another way."""
        colours = {"ramsey_of": None, "layer_of": None}
        return self != other and self.described() | colours == other.described() | colours

    def take_colours(self, stored: "Probes") -> None:
        """Become a stream's probes, which differ only in these."""
        if "circuits" in vars(self):
            raise InputError(
                "the stream spreads the qubits and couplers over its circuits in another way. Make "
                "the Recorder before you read `probes.circuits`, which will then be the stream's",
                "probes",
            )
        vars(self).update(ramsey_of=stored.ramsey_of, layer_of=stored.layer_of)

    def described(self) -> dict[str, Any]:
        """As plain JSON values."""
        return {each.name: np.array(getattr(self, each.name)).tolist() for each in fields(self)}

    @cached_property
    def pairs(self) -> list[Pair]:
        """The couplings, as places in the register."""
        place = {qubit: at for at, qubit in enumerate(self.qubits)}
        return [(place[a], place[b]) for a, b in self.couplings]

    @cached_property
    def pair_array(self) -> Integers:
        """`pairs`, with a row each."""
        return np.array(self.pairs, np.int64).reshape(-1, 2)

    @property
    def names(self) -> list[str]:
        """Those of the circuits, in the order in which a record has them."""
        ramsey = (f"ramsey-{number}" for number in range(max(self.ramsey_of) + 1))
        layers = [f"layer-{number}" for number in range(max(self.layer_of, default=-1) + 1)]
        of_couplers = ["together", *layers] if layers else []
        return ["zero", "one", "relax", "pulses", *ramsey, *of_couplers]

    @property
    def bits(self) -> int:
        """Of a record."""
        return len(self.names) * len(self.qubits)

    @cached_property
    def circuits(self) -> list[Probe]:
        return [Probe(name, len(self.qubits), tuple(self._steps(name))) for name in self.names]

    def __repr__(self) -> str:
        counts = f"{len(self.qubits)} qubits and {len(self.couplings)} couplers"
        return f"<Probes: {len(self.names)} circuits for {counts}>"

    def _steps(self, name: str) -> Iterator[Step]:
        """Barriers keep a compiler from cancelling the repeated gates."""
        kind, _, number = name.partition("-")
        everywhere, barrier = range(len(self.qubits)), Step("barrier", ())
        if kind in ("one", "relax"):
            yield from _on("x", everywhere)
        if kind == "together":
            yield from _on("h", everywhere)
        if kind == "ramsey":
            yield from _on("h", (q for q in everywhere if self.ramsey_of[q] == int(number)))
        if kind in ("relax", "ramsey", "together"):
            seconds = self.relax_delay if kind == "relax" else self.ramsey_delay
            yield from [barrier, *_on("delay", everywhere, seconds)]
        if kind == "pulses":
            yield from [*_on("sx", everywhere), barrier] * self.sx_count
        if kind == "layer":
            pairs = [
                p for p, at in zip(self.pairs, self.layer_of, strict=True) if at == int(number)
            ]
            yield from _on("h", sorted(qubit for pair in pairs for qubit in pair))
            yield from [barrier, *(Step("cz", pair) for pair in pairs)] * self.cz_count

    def _check_colours(self) -> None:
        for name, parts in (("ramsey_of", self.qubits), ("layer_of", self.couplings)):
            colours = getattr(self, name)
            if len(colours) != len(parts) or set(colours) != set(range(len(set(colours)))):
                raise InputError("give each a number, from 0 on and with none left out", name)
        if any(self.ramsey_of[a] == self.ramsey_of[b] for a, b in self.pairs):
            raise InputError("two neighbours share a circuit", "ramsey_of")
        ends = {(q, at) for pair, at in zip(self.pairs, self.layer_of, strict=True) for q in pair}
        if len(ends) < 2 * len(self.pairs):
            raise InputError("two couplings of a layer share a qubit", "layer_of")


def _qubit_colours(qubits: Sequence[int], couplings: Sequence[Pair]) -> list[int]:
    """Neighbours differ. A bipartite map, such as heavy-hex or a grid, gets two colours."""
    graph = _graph(qubits, couplings)
    by_saturation = rustworkx.ColoringStrategy.Saturation
    return _renumbered(rustworkx.graph_greedy_color(graph, strategy=by_saturation))


def _coupler_colours(qubits: Sequence[int], couplings: Sequence[Pair]) -> list[int]:
    """Those of one colour share no qubit.

    A bipartite map gets as many as its busiest qubit has couplers, and others at most one more.
    """
    graph = _graph(qubits, couplings)
    if couplings and rustworkx.is_bipartite(graph):
        return _renumbered(rustworkx.graph_bipartite_edge_color(graph))
    return _renumbered(rustworkx.graph_misra_gries_edge_color(graph))


def _graph(qubits: Sequence[int], couplings: Sequence[Pair]) -> Any:
    graph = rustworkx.PyGraph()
    node = dict(zip(qubits, graph.add_nodes_from(qubits), strict=True))
    graph.add_edges_from_no_data([(node[a], node[b]) for a, b in couplings])
    return graph


def _renumbered(colours: Mapping[int, int]) -> list[int]:
    """In the order in which they first appear."""
    numbers: dict[int, int] = {}
    return [numbers.setdefault(colours[part], len(numbers)) for part in sorted(colours)]


def _on(name: str, qubits: Iterable[int], seconds: float = 0) -> list[Step]:
    return [Step(name, (qubit,), seconds) for qubit in qubits]


def _statement(step: Step) -> str:
    operands = ", ".join(f"q[{qubit}]" for qubit in step.qubits) or "q"
    if step.name != "delay":
        return f"{step.name} {operands};"
    length = round(step.seconds * 1e9)
    return f"delay[{f'{length}ns' if length % 1000 else f'{length // 1000}us'}] {operands};"


def _chosen(qubits: int | Iterable[int]) -> list[int]:
    most = RECORD_BITS // _LEAST_CIRCUITS
    if isinstance(qubits, Iterable):
        chosen = _numbers(qubits, "qubits")
    else:
        chosen = list(range(min(_numbers([qubits], "qubits")[0], most + 1)))
    if not 1 <= len(chosen) == len(set(chosen)) <= most:
        raise InputError(f"give 1 to {most}, as a count or as a list of different ones", "qubits")
    return chosen


def _numbers(given: Iterable[int], name: str) -> list[int]:
    try:
        numbers = list(map(index, given))
    except TypeError:
        numbers = [-1]
    if not all(0 <= number < 2**32 for number in numbers):
        raise InputError(f"expected whole numbers from 0 on, not {excerpt(given)}", name)
    return numbers


def _pairs(given: Iterable[Sequence[int]], name: str) -> list[Pair]:
    """Each once, since devices often list both directions."""
    try:
        found = sorted({(min(a, b), max(a, b)) for a, b in (_numbers(p, name) for p in given)})
    except (TypeError, ValueError):
        raise InputError("expected pairs of qubit numbers, such as [(0, 1)]", name) from None
    if any(a == b for a, b in found) or len(found) > _MOST_COUPLINGS:
        raise InputError(f"give at most {_MOST_COUPLINGS}, each of two different qubits", name)
    return found


def _delay(seconds: float, name: str) -> float:
    if (
        isinstance(seconds, bool)
        or not isinstance(seconds, Real)
        or not (1e-9 <= seconds <= _LONGEST_DELAY)
    ):
        raise InputError(
            f"give seconds from 1e-9 to {_LONGEST_DELAY}, such as 30e-6, not {excerpt(seconds)}",
            name,
        )
    return round(float(seconds) * 1e9) / 1e9


def _repetitions(count: int, name: str) -> int:
    whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if not whole or count not in range(1, _MOST_REPETITIONS + 1, 2):
        raise InputError(f"use an odd number up to {_MOST_REPETITIONS}, not {excerpt(count)}", name)
    return int(count)
