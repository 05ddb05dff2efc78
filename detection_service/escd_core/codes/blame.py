"""The part whose signature fits a change best. Parts that explain more elsewhere go first."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from escd_core.codes.features import ends_of, shift
from escd_core.reports.fault import LARGEST_SIZE, Fault
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.code import ANY_ERROR, FLIP, KINDS, UNIT, Code

_CLEAR, _LEAST_GAIN, _AS_GOOD = 30.0, 12.0, 9.0
"""In χ²: a fault that needs no proof to be allowed for; the least fit; and a tie."""

_PREFERENCES = np.array([0, 1, 1, 2])
"""In χ², against each kind. Where two kinds look the same, the size is that of the plainer."""

_LEAK_SHARE, _LEAK_COST = 0.95, 12.0
"""A leak's signature is only a guess, so it must fit clearly better than any other."""

_OWN, _MISFIT, _MOVED = 0.3, 0.35, 3.0
"""The share of a row's move that makes it a fault's own; of the χ² that a part explains, the most
that it may leave around it; and the standard errors by which a row is seen to move."""

_MOST_OTHERS, _MOST_LISTED = 32, 4

_NEARLY_ALL, _OF_ONE_QUBIT = 0.75, 4
"""If more than this share of the rows have moved, and more than so many, the whole chip has."""


class _Signatures(NamedTuple):
    """The circuit's, then one for a leak of each qubit, and then some for the whole chip."""

    table: Any
    parts: Integers
    """Each one's, or −1."""

    shares: Floats
    costs: Floats
    on_rows: Any


@lru_cache(8)
def _signatures(code: Code) -> _Signatures:
    own, qubits, ends = code.tables, len(code.qubits), ends_of(code)[0]
    shape = KINDS * len(code.parts), code.rows + code.links
    table = sparse.csr_array((own.sizes / UNIT, (own.signatures, own.features)), shape)
    of_qubits, of_gates = table[: KINDS * qubits], table[KINDS * qubits :]
    # While a qubit has leaked, its stabilizers fire at random.
    near = 1.0 * (of_qubits[ANY_ERROR::KINDS, : code.rows] > 0).tocsc()
    leaks = sparse.hstack([near / 2, near[:, ends[0]] * near[:, ends[1]] / 4])
    wide = [each.sum(0) for each in (of_qubits[FLIP::KINDS], of_qubits[ANY_ERROR::KINDS], of_gates)]
    wide += [sum(wide), np.repeat([1 / 2, 1 / 4], [code.rows, code.links])]
    table = sparse.vstack([table, leaks, sparse.csr_array(np.array(wide))], "csr")
    counts = shape[0], qubits, len(wide)
    parts = np.concatenate([np.arange(shape[0]) // KINDS, range(qubits), [-1] * len(wide)])
    costs = np.repeat([0, _LEAK_COST, _PREFERENCES[-1] + 1], counts)
    costs[: KINDS * qubits] = np.tile(_PREFERENCES, qubits)
    costs[KINDS * qubits : shape[0]] = _PREFERENCES[-1]
    shares = np.repeat([1, _LEAK_SHARE, 1], counts)
    # In the smallest codes one leak touches every stabilizer.
    shares[-1], costs[-1] = _LEAK_SHARE**2, _LEAK_COST
    return _Signatures(table, parts, shares, costs, table[:, : code.rows].tocsc())


class Comparison:
    """Of two stretches, by their rows of `events.count_features`."""

    def __init__(self, code: Code, healthier: Integers, other: Integers) -> None:
        self._code, self._own = code, _signatures(code)
        self._shift = shift(code, healthier, other)
        self._table = (self._own.table @ self._shift.whitening.T).tocsr()
        self._norms = np.maximum((self._table**2).sum(axis=1), 1e-300)
        self._moves = self._shift.features[: code.rows] / self._shift.errors
        self._has_moved = self._moves > _MOVED

    def fault_at(self, row: int) -> Fault:
        """That behind the rise of this row, or of the mean that follows the rows."""
        own, is_mean, rest = self._own, row == self._code.rows, self._shift.features.copy()
        effects = np.ones(len(own.parts)) if is_mean else own.on_rows[:, [row]].toarray().ravel()
        for turn in range(_MOST_OTHERS + 1):
            whitened = self._shift.whitening @ rest
            sizes = self._table @ whitened / self._norms
            scores = own.shares * sizes**2 * self._norms - own.costs
            for wide in np.flatnonzero(own.parts < 0).tolist():
                scores[wide] *= self._most_have_moved(rest, wide, sizes[wide])
            is_own = (sizes > 0) & (effects > 0)
            best = int(scores.argmax())
            if scores[best] < _CLEAR or turn == _MOST_OTHERS:
                best = int(np.where(is_own, scores, 0).argmax())
                break
            if is_own[best] and (is_mean or sizes[best] * effects[best] > _OWN * rest[row]):
                break
            rest -= sizes[best] * own.table[[best]].toarray()[0]
        if not is_own[best] or scores[best] < _LEAST_GAIN:
            return self._unplaced(set() if is_mean else {row})
        size, gain = float(sizes[best]), float(sizes[best] ** 2 * self._norms[best])
        if own.parts[best] < 0:
            return Fault(tuple(range(len(self._code.stabilizers))), is_wide=True, gain=gain)
        near = own.table[[best]].toarray()[0, : self._code.rows] > 0
        rows = {*np.flatnonzero(near & self._has_moved).tolist(), *(() if is_mean else [row])}
        if self._misfits(whitened - size * self._table[[best]].toarray()[0], near, gain):
            return self._unplaced(rows)
        tied = np.flatnonzero(is_own & (own.parts >= 0) & (scores >= scores[best] - _AS_GOOD))
        parts = dict.fromkeys(own.parts[tied[np.argsort(-scores[tied], kind="stable")]].tolist())
        listed = tuple(self._code.parts[part] for part in parts)[:_MOST_LISTED]
        stderr = float(self._norms[best]) ** -0.5
        return Fault(tuple(sorted(rows)), listed, False, min(size, LARGEST_SIZE), stderr, gain)

    def _most_have_moved(self, features: Floats, signature: int, size: float) -> bool:
        """A few parts can move the mean, but not the median stabilizer."""
        count = len(self._code.stabilizers)
        expected = size * self._own.table[[signature]].toarray()[0, :count]
        shares = features[:count] / np.where(expected == 0, np.inf, expected)
        return bool(np.quantile(shares, 0.5, method="lower") > 0.5)

    def _misfits(self, rest: Floats, rows: Flags, gain: float) -> bool:
        """Whether these rows and their links have changed beyond what the part explains."""
        own = rest[np.append(rows, rows[ends_of(self._code)[0]].any(axis=0))]
        return bool(own @ own - len(own) > _MISFIT * gain + 5 * (2 * len(own)) ** 0.5)

    def _unplaced(self, rows: set[int]) -> Fault:
        """With those that have moved and are next to them, and so on."""
        of_parts = self._own.on_rows[self._own.parts >= 0]
        flags = np.isin(np.arange(self._code.rows), list(rows)) if rows else self._has_moved
        while (new := (of_parts.T @ (of_parts @ flags) > 0) & self._has_moved & ~flags).any():
            flags = flags | new
        gain = float((self._moves[flags & self._has_moved] ** 2).sum())
        is_wide = bool(flags.sum() > max(_NEARLY_ALL * self._code.rows, _OF_ONE_QUBIT))
        return Fault(tuple(np.flatnonzero(flags).tolist()), (), is_wide, gain=gain)
