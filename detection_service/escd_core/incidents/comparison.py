"""Every level of a chip before a changepoint and since."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.incidents.expected import IDEAL, expected_means
from escd_core.incidents.history import History
from escd_core.incidents.levels import Levels, levels_of, movement, paulis_of
from escd_core.reports.quantities import OF_COUPLERS
from escd_shared.arrays import Floats, Integers
from escd_shared.probes import Probes

_RECORDS_BEFORE, _TIMES_AS_MANY = 30_000, 16
"""The stretch before is at least this long, in records and against the one since, if it can be."""


class Fault(NamedTuple):
    """Records that do not show these qubits healthy."""

    qubits: Sequence[int]
    start: int
    stop: int


class Comparison:
    def __init__(
        self, probes: Probes, history: History, unsure: range, faults: Sequence[Fault]
    ) -> None:
        """The change lies among the `unsure` records, which count on neither side."""
        self.probes, (edges, cells) = probes, history.cells()
        since, earlier = cells[edges[:-1] >= unsure.stop], cells[edges[1:] <= unsure.start]
        clean = np.ones((len(earlier), len(probes.qubits)), bool)
        for fault in faults:
            within = ((edges[1:] > fault.start) & (edges[:-1] < fault.stop))[: len(earlier)]
            clean[np.ix_(within, np.isin(probes.qubits, fault.qubits))] = False
        sizes, since_size = _records(probes, earlier), _records(probes, since).sum()
        pairs = probes.pair_array
        self._counts = []
        self._pooled: dict[tuple[int, ...], list[Levels]] = {}
        for couplers, usable in enumerate((clean, clean[:, pairs[:, 0]] & clean[:, pairs[:, 1]])):
            rows, chosen = paulis_of(probes, bool(couplers)), _latest(usable, sizes, since_size)
            before = np.einsum("ckrp,cp->krp", earlier[:, :, rows], chosen)
            self._counts.append((before, since.sum(axis=0)[:, rows]))
        earlier_levels, later = (
            levels_of(probes, qubits) | levels_of(probes, couplers)
            for qubits, couplers in zip(*self._counts, strict=True)
        )
        self.moved = {name: movement(name, later[name], earlier_levels[name]) for name in later}
        """Each part's change, and that in standard errors."""

        self._before = {n: np.nan_to_num(earlier_levels[n].value, nan=v) for n, v in IDEAL.items()}
        self._means = expected_means(probes, self._before)

    def counts(self, name: str, parts: Sequence[int]) -> tuple[Integers, Integers]:
        """Of these parts together, before and since."""
        before, since = (own[..., parts].sum(axis=2) for own in self._counts[name in OF_COUPLERS])
        return before, since

    def pooled(self, name: str, parts: Sequence[int]) -> tuple[float, float]:
        """As `moved`, for these parts together."""
        if (key := (name in OF_COUPLERS, *parts)) not in self._pooled:
            counts = self.counts(name, parts)
            self._pooled[key] = [levels_of(self.probes, each[..., None]) for each in counts]
        before, since = self._pooled[key]
        shift, score = movement(name, since[name], before[name])
        return float(shift[0]), float(score[0])

    def effect(self, name: str, parts: Sequence[int]) -> Floats:
        """On each probed Pauli, had these parts made their common change and nothing else had."""
        levels = dict(self._before)
        for each in (name, "bias") if name == "readout" else (name,):
            shift = self.pooled(each, parts)[0] if parts[1:] else self.moved[each][0][parts[0]]
            levels[each] = levels[each].copy()
            levels[each][parts] += np.nan_to_num(shift)
        return expected_means(self.probes, levels) - self._means


def _records(probes: Probes, cells: Integers) -> Floats:
    """About how many each cell has counted."""
    return np.asarray(3 * cells[:, 0, : len(probes.qubits)].mean(axis=1))


def _latest(usable: NDArray[np.bool_], sizes: Floats, since: float) -> Integers:
    """(cells, parts). A part with too few records between its faults makes do with any."""
    usable = usable | (sizes @ usable < since / 4)
    own = usable * sizes[:, None]
    later = own.sum(axis=0) - own.cumsum(axis=0)
    return np.asarray(usable & (later < max(_RECORDS_BEFORE, _TIMES_AS_MANY * since)), np.int64)
