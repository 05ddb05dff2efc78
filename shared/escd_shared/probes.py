"""The circuits that probe every qubit and coupler of a chip."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from operator import index
from typing import Any, Self

import numpy as np

from escd_shared import colouring
from escd_shared.arrays import Bytes, Integers
from escd_shared.colouring import Pair as Pair
from escd_shared.errors import InputError, excerpt
from escd_shared.probe import Probe
from escd_shared.probe_design import NAMES, Part, Reading, readings_of
from escd_shared.units import SECONDS, in_units

RECORD_BITS = 65_536
"""The widest record. It is here, and not with the records, since those are slow to load."""
FIXED_BASES = "probes have fixed bases"
"""Why a stream of them does not count as having random settings."""
_LONGEST_DELAY, _MOST_REPETITIONS = 100, 201
_MOST_QUBITS, _MOST_COUPLINGS = 16_384, 16_384

_CHIP = "qubits", "couplings", "failed_qubits", "failed_couplings"
_OF_SECOND_EDITION = "edition", "quantities", "echo_delay", "zz_of", "zz_sensors"
_COLOURS = "ramsey_of", "layer_of", "zz_of", "zz_sensors"


@dataclass(frozen=True, init=False, repr=False)
class Probes:
    """What to run on a chip, so that escd can name its faults. A record is a shot of each circuit.

    `qubits` is a count, or a list of the device's numbers for a part of a chip. `couplings` are
    pairs of the same numbers. `failed_qubits` and `failed_couplings` are left out, and shown as
    not tested. `quantities` are those to probe, of t1, t2, detuning, rotation, cz and zz; the
    readout always is.

    `t1` and `t2` are the chip's typical times, from which any delay that is left out follows. Times
    are in seconds or as "30us", and the two counts of gates are odd. Which parts share a circuit is
    chosen for you, unless you give the `ramsey_of`, `layer_of` and so on of earlier probes.

    >>> [each.name for each in Probes(3, [(0, 1), (1, 2)], quantities=["t2"]).circuits]
    ['zero', 'one', 'order', 'echo-0', 'echo-1', 'echo-short-0', 'echo-short-1']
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
    """For each qubit, the number of its Ramsey and echo circuits."""

    layer_of: tuple[int, ...]
    """For each coupling, the number of its layer."""

    edition: int
    """It fixes the list of circuits. Those of edition 1 are measured in random bases."""

    quantities: tuple[str, ...]
    echo_delay: float
    zz_of: tuple[int, ...]
    """For each coupling, the number of its ZZ circuits."""

    zz_sensors: tuple[int, ...]
    """For each coupling, the qubit whose phase shows its ZZ."""

    def __init__(
        self,
        qubits: int | Iterable[int],
        couplings: Iterable[Sequence[int]] = (),
        *,
        quantities: Iterable[str] | None = None,
        t1: float | str | None = None,
        t2: float | str | None = None,
        relax_delay: float | str | None = None,
        echo_delay: float | str | None = None,
        ramsey_delay: float | str | None = None,
        sx_count: int | None = None,
        cz_count: int | None = None,
        failed_qubits: Iterable[int] = (),
        failed_couplings: Iterable[Sequence[int]] = (),
        ramsey_of: Iterable[int] | None = None,
        layer_of: Iterable[int] | None = None,
        zz_of: Iterable[int] | None = None,
        zz_sensors: Iterable[int] | None = None,
        edition: int = 2,
    ) -> None:
        if edition not in (1, 2):
            raise InputError("these probes are from a newer escd; upgrade it", "edition")
        stated = _delays(t1, t2, relax_delay, echo_delay, ramsey_delay)
        for name, count in (("sx_count", sx_count), ("cz_count", cz_count)):
            if count is not None:
                stated[name] = _repetitions(count, name)
        for name, given in zip(_COLOURS, (ramsey_of, layer_of, zz_of, zz_sensors), strict=True):
            if given is not None:
                stated[name] = tuple(_numbers(given, name))
        if quantities is not None:
            stated["quantities"] = _quantities(quantities)
        vars(self).update(_parts(qubits, couplings, failed_qubits, failed_couplings))
        vars(self).update(_defaults(edition, stated) | stated, edition=edition, _stated=stated)
        self._colour()
        self._require_room(len(self.names))

    @classmethod
    def of(cls, described: "Self | Mapping[str, Any]") -> Self:
        """From what `described` gave, which another program may have written."""
        if isinstance(described, cls):
            return described
        try:
            assert isinstance(described, Mapping)
            edition = described.get("edition") or 1
            own: dict[str, Any] = {name: described[name] for name in _fields(edition)}
            own["edition"] = edition
            own |= {colours: list(own[colours]) for colours in _COLOURS if colours in own}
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

    def described(self) -> dict[str, Any]:
        """As plain JSON values."""
        return {name: np.array(getattr(self, name)).tolist() for name in _fields(self.edition)}

    def of_first_edition(self) -> "Probes":
        """What the same arguments gave then."""
        stated = {k: v for k, v in vars(self)["_stated"].items() if k in _fields(1)}
        qubits, couplings, failed, broken = (getattr(self, name) for name in _CHIP)
        left_out = {"failed_qubits": failed, "failed_couplings": broken}
        return Probes(qubits + failed, couplings + broken, **left_out, **stated, edition=1)

    def differences(self, stored: "Probes") -> list[str]:
        """What was stated of these, and is otherwise in a stream's. With none, it goes on with its
        own, since another version of escd or of rustworkx may have chosen the rest in another way.
        """
        stated = [*_CHIP, *vars(self)["_stated"]]
        return [name for name in stated if getattr(self, name) != getattr(stored, name)]

    def become(self, stored: "Probes") -> None:
        """A stream's probes, from which these have no `differences`."""
        if self == stored:
            return
        if "circuits" in vars(self):
            raise InputError(
                "the stream has other circuits for this chip. Make the Recorder before you read "
                "`probes.circuits`, which will then be the stream's",
                "probes",
            )
        stated = vars(self)["_stated"]
        vars(self).clear()
        vars(self).update({f.name: getattr(stored, f.name) for f in fields(self)}, _stated=stated)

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
    def sensing_pairs(self) -> list[Pair]:
        """`pairs`, each with its sensor first."""
        sensors = zip(self.pairs, self.zz_sensors, strict=False)
        return [(a, b) if self.qubits[a] == sensor else (b, a) for (a, b), sensor in sensors]

    @cached_property
    def readings(self) -> dict[str, list[Reading]]:
        """For each quantity that the circuits can give."""
        return readings_of(self)

    @property
    def names(self) -> list[str]:
        """Those of the circuits, in the order in which a record has them."""
        return list(self._tested)

    @property
    def bits(self) -> int:
        """Of a record."""
        return len(self._tested) * len(self.qubits)

    @cached_property
    def circuits(self) -> list[Probe]:
        size, found = len(self.qubits), []
        for number, (name, (reading, parts)) in enumerate(self._tested.items()):
            own = None if self.settings is None else self.settings.reshape(-1, size)[number]
            bases = None if own is None else "".join("XYZ"[basis] for basis in own.tolist())
            found.append(Probe(name, size, tuple(reading.steps(size, parts, reading.depth)), bases))
        return found

    @cached_property
    def settings(self) -> Bytes | None:
        """Each column's basis, with 0, 1, 2 for X, Y, Z. None if they must be drawn at random."""
        if self.edition == 1:
            return None
        settings = np.full((len(self._tested), len(self.qubits)), 2, np.uint8)
        for row, (reading, parts) in zip(settings, self._tested.values(), strict=True):
            for end, letter in enumerate(reading.letters):
                row[[part[end] for part in parts]] = "XYZ".index(letter)
        return settings.ravel()

    def __repr__(self) -> str:
        counts = f"{len(self.qubits)} qubits and {len(self.couplings)} couplers"
        return f"<Probes: {len(self.names)} circuits for {counts}>"

    @cached_property
    def _tested(self) -> dict[str, tuple[Reading, list[Part]]]:
        """For each circuit, a reading that it gives and the parts that it tests."""
        tested: dict[str, tuple[Reading, list[Part]]] = {}
        for reading in (each for own in self.readings.values() for each in own):
            members = defaultdict(list)
            for number in range(len(reading.parts)):
                members[reading.groups[number] if reading.groups else 0].append(number)
            for _, own in sorted(members.items()):
                tested[reading.circuit_of(own[0])] = reading, [reading.parts[n] for n in own]
        return tested

    def _colour(self) -> None:
        own, working = vars(self), set(self.qubits)
        # Qubits feel each other across a failed coupler too.
        near = sorted([*self.couplings, *filter(working.issuperset, self.failed_couplings)])
        if "ramsey_of" not in own:
            own["ramsey_of"] = tuple(colouring.colours(self.qubits, near))
        if "layer_of" not in own:
            own["layer_of"] = tuple(colouring.layers(self.qubits, self.couplings))
        _require_colours(self.ramsey_of, self.qubits, "ramsey_of")
        _require_colours(self.layer_of, self.couplings, "layer_of")
        if any(self.ramsey_of[a] == self.ramsey_of[b] for a, b in self.pairs):
            raise InputError("two neighbours share a circuit", "ramsey_of")
        ends = {(q, at) for pair, at in zip(self.pairs, self.layer_of, strict=True) for q in pair}
        if len(ends) < 2 * len(self.pairs):
            raise InputError("two couplings of a layer share a qubit", "layer_of")
        sensed = self.couplings if "zz" in self.quantities else ()
        if sensed and "zz_of" not in own:
            # Grouping a dense map is slow, and each two colours need circuits of their own.
            self._require_room(3 * sum(range(max(self.ramsey_of) + 1)))
            colour = dict(zip(self.qubits, self.ramsey_of, strict=True))
            own["zz_of"], own["zz_sensors"] = map(tuple, colouring.zz_groups(colour, sensed, near))
        sensors = own.setdefault("zz_sensors", ())
        _require_colours(own.setdefault("zz_of", ()), sensed, "zz_of")
        if len(sensors) != len(sensed) or not all(map(tuple.__contains__, sensed, sensors)):
            raise InputError("give one qubit of each coupling", "zz_sensors")

    def _require_room(self, circuits: int) -> None:
        if (bits := circuits * len(self.qubits)) > RECORD_BITS:
            raise InputError(
                f"{circuits} circuits on {len(self.qubits)} qubits make a record of {bits} bits, "
                f"and the limit is {RECORD_BITS}; probe the chip in parts, or fewer quantities",
                "qubits",
            )


def _fields(edition: int) -> list[str]:
    return [f.name for f in fields(Probes) if edition != 1 or f.name not in _OF_SECOND_EDITION]


def _parts(
    qubits: int | Iterable[int],
    couplings: Iterable[Sequence[int]],
    failed_qubits: Iterable[int],
    failed_couplings: Iterable[Sequence[int]],
) -> dict[str, Any]:
    chosen = _chosen(qubits)
    own, failed = set(chosen), set(_numbers(failed_qubits, "failed_qubits"))
    given = _pairs(couplings, "couplings")
    among = [pair for pair in given if own.issuperset(pair)]
    is_part = isinstance(qubits, Iterable) and (among or len(chosen) == 1)
    if len(among) < len(given) and not is_part:
        stray = min(set(given) - set(among))
        raise InputError(f"{stray} is not two of the `qubits`; use the same numbers", "couplings")
    broken = set(_pairs(failed_couplings, "failed_couplings"))
    broken = {pair for pair in among if pair in broken or failed.intersection(pair)}
    if not (working := [qubit for qubit in chosen if qubit not in failed]):
        raise InputError("all have failed, so there is nothing to probe", "qubits")
    tested = [pair for pair in among if pair not in broken]
    found: tuple[Sequence[Any], ...] = working, tested, sorted(failed & own), sorted(broken)
    return {name: tuple(parts) for name, parts in zip(_CHIP, found, strict=True)}


def _delays(t1: Any, t2: Any, relax: Any, echo: Any, ramsey: Any) -> dict[str, Any]:
    """Those that are given, or follow from a time that is. These shares show a fall soonest."""
    stated = {}
    for name, delay, typical, time, share in (
        ("relax_delay", relax, "t1", t1, 0.5),
        ("echo_delay", echo, "t2", t2, 0.3),
        ("ramsey_delay", ramsey, "t2", t2, 0.05),
    ):
        if time is not None:
            stated[name] = _rounded(share * _delay(time, typical))
        if delay is not None:
            stated[name] = _delay(delay, name)
    return stated


def _defaults(edition: int, stated: Mapping[str, Any]) -> dict[str, Any]:
    """With no word of T2, it is taken as two thirds of T1, or from the other delay that it sets."""
    counts = {"sx_count": 21, "cz_count": 21}
    if edition == 1:
        given = "readout", "t1", "detuning", "rotation", "cz"
        delays = {"relax_delay": 30e-6, "ramsey_delay": 5e-6, "echo_delay": 0}
        return counts | delays | {"quantities": given}
    relax = stated.get("relax_delay", 75e-6)
    echo = stated.get("echo_delay", 6 * stated.get("ramsey_delay", relax / 15))
    delays = {"echo_delay": _rounded(echo), "ramsey_delay": _rounded(echo / 6)}
    return counts | delays | {"relax_delay": relax, "quantities": NAMES}


def _rounded(seconds: float) -> float:
    """To two digits and to whole 8 ns, so that half of it is whole steps of a usual clock."""
    return min(max(round(float(f"{seconds:.2g}") * 1e9 / 8), 1) * 8 / 1e9, _LONGEST_DELAY)


def _quantities(given: Iterable[str]) -> tuple[str, ...]:
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    wanted = {str(name).strip().lower() for name in listed}
    for stray in sorted(wanted - set(NAMES)):
        raise InputError(f"use some of {', '.join(NAMES)}; not {excerpt(stray)}", "quantities")
    return tuple(name for name in NAMES if name in wanted or name == "readout")


def _require_colours(colours: Sequence[int], parts: Sequence[object], name: str) -> None:
    if len(colours) != len(parts) or set(colours) != set(range(len(set(colours)))):
        raise InputError("give each a number, from 0 on and with none left out", name)


def _chosen(qubits: int | Iterable[int]) -> list[int]:
    most = _MOST_QUBITS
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


def _delay(given: Any, name: str) -> float:
    seconds = in_units(given, SECONDS)
    if (
        isinstance(seconds, bool)
        or not isinstance(seconds, Real)
        or seconds < 1e-9
        or not seconds <= _LONGEST_DELAY
    ):
        raise InputError(
            f"give seconds from 1e-9 to {_LONGEST_DELAY}, such as 30e-6, not {excerpt(given)}",
            name,
        )
    return round(float(seconds) * 1e9) / 1e9


def _repetitions(count: int, name: str) -> int:
    whole = isinstance(count, int | np.integer) and not isinstance(count, bool)
    if not whole or count not in range(1, _MOST_REPETITIONS + 1, 2):
        raise InputError(f"use an odd number up to {_MOST_REPETITIONS}, not {excerpt(count)}", name)
    return int(count)
