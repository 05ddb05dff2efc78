"""From a Stim circuit to its stabilizers, its parts, and what an error on each part does."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import stim
from scipy import sparse

from escd_shared.arrays import Floats, Integers
from escd_shared.code import ANY_ERROR, FLIP, KINDS, UNIT, X_ERROR, Z_ERROR, Code, Tables
from escd_shared.errors import InputError

_CHANCE = 1e-4
"""Of each error that is put into the circuit. It is small enough for their effects to add."""

_BETWEEN_ROUNDS = {X_ERROR: "X_ERROR", Z_ERROR: "Z_ERROR", ANY_ERROR: "DEPOLARIZE1"}
_PAIRS_AT_ONCE = 1 << 13
_BLANKS = str.maketrans("[]()D", "     ")

Measured = tuple[tuple[int, str], ...]
"""The qubits of one measurement, each with its Pauli if that is a product."""


def analysed(circuit: Any, logicals: int, left_out: Sequence[int]) -> Code:
    """With so many logical observables, and without the detectors that are `left_out`."""
    walk, detectors = _Walk(circuit, logicals), circuit.num_detectors
    groups = _stabilizers(walk, circuit.get_detector_coordinates(), set(left_out))
    if not groups:
        raise InputError("all its detectors depend on sweep bits; give detection events", "code")
    row_of = np.append(np.full(detectors, -1), len(groups) + np.arange(logicals))
    for row, (_, own) in enumerate(groups):
        row_of[own] = row
    tags, chances, fired = _errors(walk.lines, detectors, logicals)
    fired = fired @ sparse.diags_array(1.0 * (row_of >= 0))
    firsts, seconds, links = _links(fired[:, :detectors], row_of, [own for _, own in groups])
    qubits, gates = sorted(p[0] for p in walk.parts if not p[1:]), sorted(walk.gates)
    places = {part: n for n, part in enumerate([*((q,) for q in qubits), *gates])}
    signatures = KINDS * np.array([places[part] for part in walk.parts])[tags // KINDS]
    # An error that has its one chance in a shot counts as a share of that in every round.
    rounds, times = max(walk.rounds.values(), default=1), np.bincount(walk.tags)[tags]
    shape = KINDS * len(places), len(tags)
    weights = chances / _CHANCE * rounds / times
    owners = sparse.csr_array((weights, (signatures + tags % KINDS, np.arange(len(tags)))), shape)
    by_column, of_links = fired.tocsc(), _means(links)
    linked = sparse.csr_array((shape[0], of_links.shape[1]))
    for at in range(0, len(links), _PAIRS_AT_ONCE):
        some = slice(at, at + _PAIRS_AT_ONCE)
        both = by_column[:, firsts[some]] * by_column[:, seconds[some]]
        linked += owners @ both @ of_links[some]
    table = sparse.hstack([owners @ fired @ _means(row_of), linked], "csr").sorted_indices().tocoo()
    sizes, coordinates = np.rint(UNIT * table.data), circuit.get_final_qubit_coordinates()
    tables = Tables(row_of, firsts, seconds, links, table.row, table.col, sizes.astype(np.int64))
    return Code(
        detectors,
        logicals,
        tuple(qubits),
        tuple(tuple(coordinates.get(qubit, ())) for qubit in qubits),
        tuple(gates),
        tuple(tuple(sorted({q for each in key for q, _ in each})) for key, _ in groups),
        tables.packed(),
    )


class _Walk:
    """The circuit's `lines`, with one tagged error for each signature in place of its own noise.

    A qubit's round begins with its first gate after a measurement.
    """

    def __init__(self, circuit: Any, logicals: int) -> None:
        self.lines: list[str] = []
        self.parts: dict[tuple[int, ...], int] = {}
        self.tags: list[int] = []
        self.rounds = Counter[int]()
        self.measurements: list[Measured] = []
        self.detectors: list[list[Measured]] = []
        self._begun: set[int] = set()
        for step in circuit.without_noise().flattened():
            gate = stim.gate_data(step.name)
            if step.name == "DETECTOR":
                self.detectors.append([self.measurements[t.value] for t in step.targets_copy()])
            if step.name == "MPAD":
                self.measurements += [()] * step.num_measurements
            elif gate.produces_measurements:
                self._measure(step)
                continue
            if gate.is_two_qubit_gate:
                self._entangle(step)
            elif logicals or step.name != "OBSERVABLE_INCLUDE":
                self.lines.append(str(step))

    @property
    def gates(self) -> list[tuple[int, ...]]:
        return [part for part in self.parts if part[1:]]

    def _entangle(self, step: Any) -> None:
        words = str(stim.CircuitInstruction(step.name, step.targets_copy())).split()[1:]
        for a, b in zip(words[::2], words[1::2], strict=True):
            # A sweep bit or a result may stand in place of one qubit.
            pair = tuple(sorted((int(a), int(b)))) if (a + b).isdecimal() else ()
            self._begin_rounds(pair)
            self.lines.append(f"{step.name} {a} {b}")
            if pair:
                self.lines.append(f"DEPOLARIZE2{self._error(pair, ANY_ERROR)} {a} {b}")

    def _measure(self, step: Any) -> None:
        groups = step.target_groups()
        if products := [own for own in groups if own[1:] or step.name == "MPP"]:
            self._begin_rounds([target.value for own in products for target in own])
            self.measurements += [
                tuple((t.value, step.name + t.pauli_type) for t in own) for own in groups
            ]
            self.lines.append(str(step))
        for (target,) in () if products else groups:
            self.measurements.append(((target.value, ""),))
            self.lines.append(f"{step.name}{self._error((target.value,), FLIP)} {target.value}")
        self._begun.clear()

    def _begin_rounds(self, qubits: Sequence[int]) -> None:
        for qubit in qubits:
            if qubit not in self._begun:
                self._begun.add(qubit)
                self.rounds[qubit] += 1
                self.lines += [
                    f"{name}{self._error((qubit,), kind)} {qubit}"
                    for kind, name in _BETWEEN_ROUNDS.items()
                ]

    def _error(self, part: tuple[int, ...], kind: int) -> str:
        self.tags.append(KINDS * self.parts.setdefault(part, len(self.parts)) + kind)
        return f"[{self.tags[-1]}]({_CHANCE})"


def _stabilizers(
    walk: _Walk, coordinates: dict[int, list[float]], left_out: set[int]
) -> list[tuple[frozenset[Measured], list[int]]]:
    """What is measured for each, and its detectors.

    A detector goes by what the circuit measures most often of its own results. So the last round's,
    which also has data qubits, joins the earlier ones. Coordinates tell apart the stabilizers that
    share an ancilla. They cannot serve alone, since people put the time in different places.
    """
    counts, by_key = Counter(filter(None, walk.measurements)), defaultdict(list)
    for number, results in enumerate(walk.detectors):
        most = max((counts[each] for each in results), default=0)
        if number not in left_out:
            by_key[frozenset(each for each in results if counts[each] == most)].append(number)
    groups = []
    for key, own in by_key.items():
        by_place = defaultdict(list)
        for number in own:
            by_place[tuple(coordinates[number][:-1])].append(number)
        repeat = min(map(len, by_place.values())) > 1
        groups += [(key, each) for each in (by_place.values() if repeat else [own])]
    return sorted(groups, key=lambda group: (sorted(group[0]), group[1]))


def _errors(lines: list[str], detectors: int, logicals: int) -> tuple[Integers, Floats, Any]:
    """Each error's tag and chance, and the columns that it fires as a row of a sparse matrix."""
    try:
        model = stim.Circuit("\n".join(lines)).detector_error_model(flatten_loops=True)
    except ValueError as error:
        cause = str(error).partition("\n")[0]
        if "non-deterministic" in cause:
            cause = (
                f"its {'observables' if 'observables' in cause else 'detectors'} are not "
                "deterministic, so they would fire without any error. To see which, call "
                "detector_error_model() on it in Stim"
            )
        raise InputError(cause, "code") from None
    # As numbers, "error[7](0.1) D2" is −1, 7, 0.1, 2.
    text = "\n".join(line for line in str(model).splitlines() if line.startswith("error"))
    for number in reversed(range(logicals)):
        text = text.replace(f"L{number}", str(detectors + number))
    numbers = np.fromstring(text.replace("error", "-1").translate(_BLANKS), sep=" ")
    starts = np.flatnonzero(numbers == -1)
    columns = np.delete(numbers, np.add.outer(starts, range(3))).astype(np.int32)
    ends = np.append(starts - 3 * np.arange(len(starts)), len(columns))
    shape = len(starts), detectors + logicals
    fired = sparse.csr_array((np.ones(len(columns)), columns, ends), shape)
    return numbers[starts + 1].astype(np.int64), numbers[starts + 2], fired


def _links(fired: Any, row_of: Integers, groups: Sequence[list[int]]) -> Integers:
    """The pairs that are all that some error fires: their two detectors, and their link."""
    turn = np.zeros(len(row_of), np.int64)
    for own in groups:
        turn[own] = range(len(own))
    pairs = np.sort(fired[np.diff(fired.indptr) == 2].indices.reshape(-1, 2))
    a, b = np.divmod(np.unique(pairs @ np.array([len(row_of), 1])), len(row_of))
    a, b = np.where(row_of[a] > row_of[b], [b, a], [a, b])
    keys = np.column_stack([row_of[a], row_of[b], turn[b] - turn[a]])
    links = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    return np.array([a, b, links])[:, np.argsort(links, kind="stable")]


def _means(groups: Integers) -> Any:
    """The matrix that averages the columns of each group. Those of the group −1 are left out."""
    kept = np.flatnonzero(groups >= 0)
    counts = np.bincount(groups[kept])
    shape = len(groups), len(counts)
    return sparse.csr_array((1 / counts[groups[kept]], (kept, groups[kept])), shape)
