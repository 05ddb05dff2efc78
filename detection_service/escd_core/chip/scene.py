"""What the rest of a chip says of each gauge that is past its limit. All of it is estimated."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from escd_core.chip.gauges import Gauges
from escd_core.quantities.forms import Estimates
from escd_core.quantities.table import QUANTITIES, Name
from escd_shared.arrays import Flags, Floats

Gauge = tuple[Name, tuple[int, ...]]
"""A quantity, and the device's numbers of a part."""

MOST, FEW = 0.5, 0.25
"""Shares of a chip's parts that have moved: above one it sags, and below the other no longer."""

_MOVED, _MOVED_OF_MANY, _MANY = 0.5, 0.35, 20
"""Of the usual value, or of the default tolerance. On a small chip, wander moves most by chance."""

_LEAST_CHIP, _LEAST_REGION = 4, 3


class Context(NamedTuple):
    is_past: bool
    """Whether it is clearly past its limit now."""

    follows: Gauge | None
    """One whose change accounts for that."""

    shared: float
    """The share of the chip's parts on which this quantity has moved."""

    region: tuple[int, ...]
    """The qubits of the connected parts that are past their limit too, if there are several."""

    stands_out: bool
    """It is twice as bad as the chip or the region, in itself and against its usual value."""


class Scene:
    def __init__(
        self,
        gauges: Gauges,
        now: Estimates,
        usual: tuple[Floats, Floats],
        bounds: Floats,
        older: Flags,
    ) -> None:
        """The `older` gauges have a fault of their own, and so are part of no region."""
        self._gauges, (value, stderr), known = gauges, now[:2], np.nan_to_num(usual[0])
        signed = gauges.signed
        shift = np.where(signed, abs(value - known), value - known)
        past = np.fmax(value - bounds[1], bounds[0] - value)
        added, self._blamed = gauges.spoiled(now, usual[0])
        explained = np.isinf(added) | ((added >= past - 2 * stderr) & (added >= shift / 3))
        # What is hardly past its limit needs no cause, so any would seem to explain it.
        self._blamed[~(explained & ((past > 0) | np.isinf(added)))] = -1
        self.is_past: Flags = past > stderr
        self._is_far_past = past > 2 * stderr
        self._alike = self.is_past & ~explained & ~older
        unit = usual[0].copy()
        for name, family in gauges.families.items():
            if tolerance := QUANTITIES[name].tolerance:
                unit[family.gauges] = tolerance(gauges.probes)
            is_large = len(unit[family.gauges]) >= _MANY
            unit[family.gauges] *= _MOVED_OF_MANY if is_large else _MOVED
        least = np.maximum(unit, 2 * np.hypot(stderr, usual[1]))
        moved = (shift - added > least) | (self.is_past & ~explained)
        self._shared = {name: _share(moved[f.gauges]) for name, f in gauges.families.items()}
        self._sizes = np.array([np.where(signed, shift, value), stderr])
        self._scales = np.where(signed | ~(known > 0), 1, known)
        self._regions: dict[int, list[int]] = {}
        self._typical: dict[int, tuple[float, float]] = {}

    def awaits_its_cause(self, gauge: int, firing: Flags) -> bool:
        cause = self._blamed[gauge]
        return bool(cause >= 0 and self.is_past[cause] and not firing[cause])

    def of(self, gauge: int) -> Context:
        gauges, cause = self._gauges, self._blamed[gauge]
        shared = self._shared[name := gauges.quantities[gauge]]
        region = [] if shared > MOST else self._region(gauge)
        peers = range(len(gauges))[gauges.families[name].gauges] if shared > MOST else region
        stands_out = False
        if peers:
            if peers[0] not in self._typical:
                sizes, scales = self._sizes[0, peers], self._scales[peers]
                self._typical[peers[0]] = np.nanmedian(sizes), np.nanmedian(sizes / scales)
            size, ratio = self._typical[peers[0]]
            least = self._sizes[0, gauge] - 3 * self._sizes[1, gauge]
            stands_out = least >= 2 * max(size, ratio * self._scales[gauge])
        return Context(
            bool(self._is_far_past[gauge]),
            (gauges.quantities[cause], gauges.parts[cause]) if cause >= 0 else None,
            shared,
            tuple(sorted({qubit for each in region for qubit in gauges.parts[each]})),
            bool(stands_out),
        )

    def _region(self, gauge: int) -> list[int]:
        if gauge not in self._regions:
            found, waiting = {gauge}, [gauge]
            while waiting:
                new = {
                    n for n in _neighbours(self._gauges)[waiting.pop()] if self._alike[n]
                } - found
                found |= new
                waiting += new
            region = sorted(found) if len(found) >= _LEAST_REGION else []
            self._regions |= dict.fromkeys(found if self._alike[gauge] else [gauge], region)
        return self._regions[gauge]


def _share(moved: Flags) -> float:
    enough = moved.sum() >= max(min(_LEAST_CHIP, len(moved)), _LEAST_REGION)
    return float(moved.mean()) if enough else 0.0


@lru_cache(8)
def _neighbours(gauges: Gauges) -> list[list[int]]:
    """Of each gauge: those of its quantity on a coupled qubit, or on a coupler that shares one."""
    probes, found = gauges.probes, []
    couplers: list[list[int]] = [[] for _ in probes.qubits]
    for number, pair in enumerate(probes.pairs):
        for place in pair:
            couplers[place].append(number)
    of_couplers = [couplers[a] + couplers[b] for a, b in probes.pairs]
    of_qubits = [[sum(probes.pairs[n]) - place for n in own] for place, own in enumerate(couplers)]
    for name, family in gauges.families.items():
        near = of_couplers if QUANTITIES[name].of_couplers else of_qubits
        found += [[family.gauges.start + each for each in own] for own in near]
    return found
