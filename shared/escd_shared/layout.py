"""Which circuit and device qubit each column of a record is, and which columns are neighbours."""

import json
from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from itertools import accumulate, pairwise
from operator import index
from typing import Any, NamedTuple, Self

from escd_shared.code import Code
from escd_shared.errors import InputError
from escd_shared.probes import Pair, Probes

MAX_COUPLINGS = 65_536
"""With these, the largest batch still fits a message."""

MAX_CIRCUIT_NAME = 40


class Circuit(NamedTuple):
    name: str
    bits: int


@dataclass(frozen=True)
class Layout:
    """What is known of the columns. Whatever is unknown is empty.

    Messages, stores and exports carry it whole, so a new fact needs only its field and its check.
    """

    physical_qubits: tuple[int, ...] = ()
    """The device's number for each column. Circuits may share qubits."""

    couplings: tuple[Pair, ...] = ()
    circuits: tuple[Circuit, ...] = ()
    """Those that lie side by side, if there are several."""

    detectors: bool = False
    """A 1 is a detection event of an error-correcting code."""

    readout_flips: bool | None = None
    probes: Probes | None = None
    """What the circuits prepared, if they probe a chip. The first three fields follow from it."""

    first_logical: int = 0
    """If not 0, the columns from this one on are a code's logical observables."""

    code: Code | None = None
    """What the detectors are, if their circuit is known. The other fields follow from it."""

    @classmethod
    def of_code(cls, code: Code) -> Self:
        return cls(detectors=True, first_logical=code.detectors if code.logicals else 0, code=code)

    @classmethod
    def of_probes(cls, probes: Probes, readout_flips: bool | None = None) -> Self:
        circuits = [Circuit(name, len(probes.qubits)) for name in probes.names]
        pairs = tuple(sorted((min(pair), max(pair)) for pair in probes.pairs))
        one = Layout(probes.qubits, pairs, readout_flips=readout_flips)
        return replace(cls.side_by_side(circuits, [one] * len(circuits)), probes=probes)

    @classmethod
    def checked(
        cls,
        qubits: int,
        *,
        physical_qubits: Iterable[int] = (),
        couplings: Iterable[Sequence[int]] = (),
        circuits: Iterable[Sequence[Any]] = (),
        detectors: bool = False,
        readout_flips: bool | None = None,
        probes: Probes | Mapping[str, Any] | None = None,
        first_logical: int = 0,
        code: Code | Mapping[str, Any] | None = None,
    ) -> Self:
        try:
            numbers = tuple(map(index, physical_qubits))
            pairs = [(index(a), index(b)) for a, b in couplings]
            listed = tuple(Circuit(str(name), index(bits)) for name, bits in circuits)
        except (TypeError, ValueError):
            raise InputError(
                "couplings are pairs of qubit numbers, and physical_qubits is a list of them"
            ) from None
        probes = None if probes is None else Probes.of(probes)
        if probes and probes.bits != qubits:
            raise InputError(f"they make records of {probes.bits} bits, not {qubits}", "probes")
        code = None if code is None else Code.of(code)
        if code and code.bits != qubits:
            raise InputError(f"it makes records of {code.bits} bits, not {qubits}", "code")
        widths = [each.bits for each in listed] or [qubits]
        if sum(widths) != qubits or min(widths) < 1:
            raise InputError(f"their bits must add up to the record's {qubits}", "circuits")
        if not all(0 < len(name) <= MAX_CIRCUIT_NAME and name.isprintable() for name, _ in listed):
            raise InputError(f"a name has 1 to {MAX_CIRCUIT_NAME} printable characters", "circuits")
        if numbers:
            # The last circuit takes all that are left, so that too many are noticed.
            starts = [*accumulate(widths[:-1], initial=0), None]
            for (start, stop), width in zip(pairwise(starts), widths, strict=True):
                checked_physical_qubits(numbers[start:stop], width)
        flips = None if readout_flips is None else bool(readout_flips)
        given = cls(numbers, checked_couplings(pairs, qubits), listed, bool(detectors), flips)
        if first_logical not in range(qubits if detectors and not listed else 1):
            raise InputError("it must be a column of one circuit's detectors", "first_logical")
        given = replace(given, first_logical=int(first_logical))
        if code:
            own, source = replace(cls.of_code(code), readout_flips=flips), "the code says"
        elif probes:
            own, source = cls.of_probes(probes, flips), "the probes say"
        else:
            return given
        for name, value in (given.known() | {"probes": probes}).items():
            if value != getattr(own, name):
                raise InputError(f"{source} otherwise; leave it out", name)
        return own

    @classmethod
    def side_by_side(cls, circuits: Sequence[Circuit], layouts: Sequence["Layout"]) -> Self:
        starts = accumulate((each.bits for each in circuits[:-1]), initial=0)
        physical = [each.physical_qubits for each in layouts]
        return cls(
            sum(physical, ()) if all(physical) else (),
            tuple(
                (start + a, start + b)
                for start, each in zip(starts, layouts, strict=True)
                for a, b in each.couplings
            ),
            tuple(circuits),
            all(each.detectors for each in layouts),
            layouts[0].readout_flips,
        )

    def followed_by(self, later: "Layout") -> "Layout":
        """The layout of two runs end to end. What they disagree on is no longer known."""
        if later is self or later == self:
            return self
        if self.circuits and later.circuits and self.circuits != later.circuits:
            raise InputError("the records have other circuits side by side than earlier ones")
        if self.probes and later.probes and self.probes != later.probes:
            raise InputError("the records are of other probes than earlier ones")
        if self.code and later.code and self.code != later.code:
            raise InputError("the records are of another code than earlier ones")
        flips = {self.readout_flips, later.readout_flips}
        return Layout(
            _agreed(self.physical_qubits, later.physical_qubits),
            _agreed(self.couplings, later.couplings),
            self.circuits or later.circuits,
            self.detectors and later.detectors,
            False if False in flips else None if None in flips else True,
            self.probes and later.probes,
            self.first_logical if self.first_logical == later.first_logical else 0,
            self.code and later.code,
        )

    def known(self) -> dict[str, Any]:
        """The arguments of `checked` as plain values, without those that say nothing."""
        known = {each.name: getattr(self, each.name) for each in fields(self)}
        known["probes"] = self.probes and self.probes.described()
        known["code"] = self.code and self.code.described()
        return {name: value for name, value in known.items() if value != getattr(Layout, name)}

    def updated(self, given: "Layout") -> "Layout":
        """With each fact that `given` knows in place of its own, but for the readout flips."""
        facts = {each.name: getattr(given, each.name) for each in fields(given)}
        del facts["readout_flips"]
        return replace(self, **{name: fact for name, fact in facts.items() if fact})

    @cached_property
    def serialized(self) -> str:
        """As JSON, without what follows from the probes.

        The readout flips are left out too, since a stream's can change with any batch.
        """
        facts = Layout(probes=self.probes) if self.probes else replace(self, readout_flips=None)
        return json.dumps(facts.known(), separators=(",", ":"))

    @staticmethod
    @lru_cache(256)
    def parsed(serialized: str, qubits: int, readout_flips: bool | None = None) -> "Layout":
        """The latest are kept, since a wide stream's takes longer to check than a batch."""
        try:
            return Layout.checked(qubits, readout_flips=readout_flips, **json.loads(serialized))
        except InputError:
            raise
        except (RecursionError, TypeError, ValueError):
            raise InputError("it is not one that this version of escd wrote", "layout") from None

    def neighbours(self, qubits: int) -> Sequence[Pair]:
        """The couplings, or else each column and the next one of its circuit."""
        in_turn = (pair for own in self.columns_by_circuit(qubits) for pair in pairwise(own))
        return self.couplings or list(in_turn)

    def columns_by_circuit(self, qubits: int) -> list[range]:
        """Without any logical observables."""
        edges = [*self._starts, self.first_logical or qubits]
        return [range(start, stop) for start, stop in pairwise(edges)]

    def locate(self, column: int) -> tuple[str | None, int]:
        """The name of its circuit, if there are several, and the device's number of its qubit."""
        number = bisect_right(self._starts, column) - 1
        name = self.circuits[number].name if self.circuits else None
        if self.physical_qubits:
            return name, self.physical_qubits[column]
        return name, column - self._starts[number]

    @property
    def qubit_of(self) -> Sequence[int]:
        """Each column's qubit, as `locate` gives it. Empty if that is just the column."""
        return self.physical_qubits or [q for each in self.circuits for q in range(each.bits)]

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate((each.bits for each in self.circuits[:-1]), initial=0))


def _agreed(first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Any, ...]:
    return () if first and second and first != second else first or second


def checked_physical_qubits(listed: Sequence[int], qubits: int) -> None:
    if not len(listed) == len(set(listed)) == qubits or not 0 <= min(listed) <= max(listed) < 2**32:
        raise InputError(
            f"list {qubits} different qubits, one for each of the stream's", "physical_qubits"
        )


def checked_couplings(pairs: Iterable[Sequence[int]], qubits: int) -> tuple[Pair, ...]:
    """Each pair once, the lower qubit first, sorted. Devices often list both directions."""
    found = sorted({(min(pair), max(pair)) for pair in pairs})
    for a, b in found:
        if not 0 <= a < b < qubits:
            raise InputError(
                f"({a}, {b}) is not two of the stream's qubits, which are 0 to {qubits - 1} "
                "whatever the device calls them",
                "couplings",
            )
    if len(found) > MAX_COUPLINGS:
        raise InputError(f"give at most {MAX_COUPLINGS:,} pairs, not {len(found):,}", "couplings")
    return tuple(found)
