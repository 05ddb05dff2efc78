"""Every quantity of every part that a list of probes can give, and the Paulis behind each."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from escd_core.measurement.counts import count_records
from escd_core.measurement.snapshots import Snapshots
from escd_core.measurement.terms import Terms
from escd_core.quantities.forms import LEAST_CONTRAST, Estimates, Form, Readout
from escd_core.quantities.table import QUANTITIES, Name
from escd_core.reports import wording
from escd_shared.arrays import Flags, Floats, Integers
from escd_shared.probe_design import Reading
from escd_shared.probes import Probes

Counts = NDArray[Any]
"""The shots of each Pauli, and then those that read −1."""

_LEAST_SHOTS = 16


class Family(NamedTuple):
    """The gauges of one quantity."""

    form: Form | Readout
    gauges: slice
    rows: int
    """The Paulis that each rests on."""


class Gauges:
    """A gauge is one quantity of one part. They are in the order of `QUANTITIES`."""

    def __init__(self, probes: Probes) -> None:
        self.probes, qubits = probes, np.arange(len(probes.qubits))
        self.families: dict[Name, Family] = {}
        places: list[Integers] = []
        paulis = []
        for name in (each for each in QUANTITIES if each in probes.readings):
            readings, of_couplers = probes.readings[name], QUANTITIES[name].of_couplers
            own = [self._factors(each) for each in _with_references(probes, name)]
            start = sum(map(len, places))
            places.append(probes.pair_array if of_couplers else np.column_stack([qubits, qubits]))
            gauges = slice(start, start + len(places[-1]))
            self.families[name] = Family(QUANTITIES[name].form(readings), gauges, len(own))
            paulis.append(own)
        self.places: Integers = np.concatenate(places)
        """Of each one's part in the register. A qubit's is there twice."""

        width = max(map(len, paulis))
        padded = [np.stack(own + own[:1] * (width - len(own)), axis=1) for own in paulis]
        self.factors, numbers = np.unique(
            np.concatenate(padded).reshape(-1, 2), axis=0, return_inverse=True
        )
        """Of each Pauli: its one factor twice, or its two."""

        self.paulis: Integers = numbers.reshape(-1, width)
        """The numbers of those behind each gauge, filled up with its first."""

        kept = np.column_stack([np.ones(len(self.factors), bool), np.diff(self.factors)[:, 0] > 0])
        ends, count = np.cumsum([0, *kept.sum(axis=1)]), len(kept)
        self._terms = Terms(np.arange(count), ends, self.factors[kept], np.ones(count))
        self.quantities: list[Name] = [
            name for name, own in zip(self.families, places, strict=True) for _ in own
        ]
        self.signed: Flags = np.array([self.families[name].form.signed for name in self.quantities])
        self.of_qubit: Flags = self.places[:, 0] == self.places[:, 1]
        self.is_time: Flags = np.array([QUANTITIES[name].is_time for name in self.quantities])
        self.reach: Floats = np.array([self.families[name].form.reach for name in self.quantities])

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def parts(self) -> list[tuple[int, ...]]:
        """Each one's, in the device's numbers."""
        numbers = self.probes.qubits
        return [tuple(sorted({numbers[a], numbers[b]})) for a, b in self.places.tolist()]

    @cached_property
    def names(self) -> list[str]:
        return list(map(wording.gauge, self.quantities, self.parts))

    def count(self, snapshots: Snapshots, edges: Integers) -> Counts:
        """For each stretch between these of its records."""
        return count_records(self._terms, snapshots, edges)

    def estimate(self, counts: Counts) -> Estimates:
        """A coupler has no value while one of its qubits cannot be read."""
        own = []
        with np.errstate(all="ignore"):
            means, errors = means_of(counts[:, self.paulis])
            for form, gauges, rows in self.families.values():
                own.append(form.estimate(means[gauges, :rows].T, errors[gauges, :rows].T))
        found = Estimates(*map(np.concatenate, zip(*own, strict=True)))
        unreadable = self.unreadable(found)
        value = np.where(unreadable, np.nan, found.value)
        return Estimates(value, found.stderr, *(flags & ~unreadable for flags in found[2:]))

    def unreadable(self, found: Estimates) -> Flags:
        """All but the readout of the parts on a qubit that has hardly any contrast."""
        readout = self.families["readout"].gauges
        flags = np.asarray((found.value[readout] > (1 - LEAST_CONTRAST) / 2)[self.places].any(1))
        flags[readout] = False
        return flags

    def misfits(self, found: Estimates) -> Flags:
        """All that rest on a part with one. If many do, the order of the bits must be wrong."""
        qubits = np.zeros(len(self.probes.qubits), bool)
        qubits[self.places[found.misfit & self.of_qubit, 0]] = True
        are_many = qubits.sum() > max(len(qubits) / 4, 1)
        return np.asarray(found.misfit | qubits[self.places].any(axis=1) | are_many)

    def shown(self, value: Floats, stderr: Floats) -> tuple[Floats, Floats]:
        """Each in its unit."""
        own = [
            QUANTITIES[n].shown(value[f.gauges], stderr[f.gauges]) for n, f in self.families.items()
        ]
        return np.concatenate([each[0] for each in own]), np.concatenate([each[1] for each in own])

    def spoiled(self, now: Estimates, usual: Floats) -> tuple[Floats, Integers]:
        """How much the change of other gauges may have added to each, and the one that did most.

        A gauge that is itself spoiled past all use explains nothing.
        """
        added, most = np.zeros((2, len(self)))
        blamed, value = np.full(len(self), -1), np.where(now.beyond_range, np.inf, now.value)
        for causes, spoiled, effect in self._effects():
            with np.errstate(invalid="ignore"):
                after, before = (effect(each[causes], self.probes) for each in (value, usual))
                own = np.fmax(after - np.where(np.isnan(before), 0, before), 0)
            own[np.isinf(added[causes])] = 0
            blamed[spoiled] = np.where(own > most[spoiled], causes, blamed[spoiled])
            most[spoiled], added[spoiled] = np.maximum(own, most[spoiled]), added[spoiled] + own
        return added, blamed

    def _effects(self) -> Iterator[tuple[Integers, slice, Any]]:
        for name, family in self.families.items():
            for other, effect in QUANTITIES[name].spoils.items():
                if other not in self.families:
                    continue
                spoiled = self.families[other].gauges
                if QUANTITIES[name].of_couplers == QUANTITIES[other].of_couplers:
                    yield np.arange(len(self))[family.gauges], spoiled, effect
                else:
                    for end in self.places[spoiled].T:
                        yield family.gauges.start + end, spoiled, effect

    def _factors(self, reading: Reading) -> Integers:
        """(parts, 2), as in a `Term`."""
        starts = {name: at * len(self.probes.qubits) for at, name in enumerate(self.probes.names)}
        first = np.array([[starts[reading.circuit_of(at)]] for at in range(len(reading.parts))])
        columns = first + np.array(reading.parts)[:, : len(reading.letters)]
        factors = 3 * columns + ["XYZ".index(letter) for letter in reading.letters]
        return np.sort(factors[:, [0, -1]], axis=1)


gauges_of = lru_cache(8)(Gauges)


def means_of(counts: Counts) -> tuple[Floats, Floats]:
    """With their standard errors. NaN with too few shots."""
    shots, odd = counts
    chance = (odd + 1) / (shots + 2)
    shots = np.where(shots >= _LEAST_SHOTS, shots, np.nan)
    return 1 - 2 * odd / shots, 2 * np.sqrt(chance * (1 - chance) / shots)


def _with_references(probes: Probes, name: Name) -> list[Reading]:
    """`zero` and `one` on the qubits that its readings measure, and then those."""
    own = probes.readings[name]
    if name == "readout":
        return own
    like = {"letters": "Z" * len(own[0].letters), "parts": own[0].parts}
    references = [each._replace(**like) for each in probes.readings["readout"][:2]]  # type: ignore[arg-type]
    return references + own
