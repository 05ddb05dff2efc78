"""Measuring every part of a chip over the last records of its probes."""

from datetime import datetime

import numpy as np

from escd_core.incidents.diagnosis import places_of, qubits_of
from escd_core.incidents.expected import IDEAL
from escd_core.incidents.history import Counter
from escd_core.incidents.levels import Level, difference, finite, levels_of, paulis_of, physical
from escd_core.measurement.snapshots import Snapshots
from escd_core.reports.chip import Chip, Part, Value
from escd_core.reports.quantities import ANGLES, OF_COUPLERS, QUANTITIES, Quantity
from escd_shared.arrays import Floats, Integers
from escd_shared.errors import InputError
from escd_shared.probes import Probes
from escd_shared.records import Records

_WINDOWS, _LEAST_SHOTS = 5, 100
"""Each is half as long as the last. One with fewer shots of a Pauli says too little to count."""

_CHANGED, _CLEARLY, _WORSE = 4.0, 3.0, 1.5


def usual_records(shots: int) -> int:
    """Enough rounds for every Pauli of a pair to be measured, too."""
    return max(20_000 // shots, 200) * shots


def required(probes: Probes | None) -> Probes:
    if probes is None:
        raise InputError(
            "these records are not of probes, so they do not show a chip's parts. Give the stream "
            "`probes = true`, or record it with `escd.Probes`"
        )
    return probes


class Survey:
    """Of these `records`, which are whole rounds."""

    def __init__(self, probes: Probes, records: range, shots: int) -> None:
        self._probes, self._records, self._counter = probes, records, Counter(probes)
        self._lengths = (len(records) // shots >> np.arange(_WINDOWS)) * shots
        self._counts = np.zeros((_WINDOWS, 2, self._counter.size), np.int64)

    def add(self, records: Records, first_index: int) -> None:
        edges = self._records.stop - np.append(self._lengths, 0) - first_index
        rounds = np.clip(edges, 0, len(records)) // records.shape.shots_per_setting
        self._counts += self._counter.count(Snapshots(records), rounds)

    def chip(self, measured_at: datetime | None) -> Chip:
        probes, ranked = self._probes, self._parts(couplers=False) + self._parts(couplers=True)
        items = [Part(scope="qubit", qubits=[q], tested=False) for q in probes.failed_qubits]
        items += [Part(scope="coupler", qubits=[*p], tested=False) for p in probes.failed_couplings]
        items += [part for _, part in sorted(ranked, key=lambda pair: -pair[0])]
        span = self._records
        chip = Chip(items=items, start=span.start, stop=span.stop, measured_at=measured_at)
        sizes = {"qubit": len(QUANTITIES) - len(OF_COUPLERS), "coupler": len(OF_COUPLERS)}
        if lacking := sum(len(part.values) < sizes[part.scope] for _, part in ranked):
            chip.warnings.append(
                f"{lacking} of {len(ranked)} parts lack a value: there are too few records, or a "
                "qubit is too poor for it to be measured"
            )
        return chip

    def _parts(self, couplers: bool) -> list[tuple[float, Part]]:
        """Each with how many times worse than the median part it clearly is, at its worst."""
        probes, names = (
            self._probes,
            [name for name in QUANTITIES if (name in OF_COUPLERS) == couplers],
        )
        windows = self._counts[::-1].cumsum(axis=0)[::-1][..., paulis_of(probes, couplers)]
        levels, enough = [levels_of(probes, c) for c in windows], windows[:, 0].min(axis=1)
        values: list[dict[Quantity, Value]] = [{} for _ in places_of(probes, names[0])]
        ratios = np.zeros((len(names), len(values)))
        for row, name in enumerate(names):
            level, window = _steady(name, [each[name] for each in levels], enough >= _LEAST_SHOTS)
            ratios[row], (value, stderr) = _ratio(name, level), physical(probes, name, level)
            for part in np.flatnonzero(np.isfinite(level.value)).tolist():
                own = {"value": finite(value[part]), "stderr": finite(stderr[part])}
                records = int(self._lengths[window[part]])
                values[part][name] = Value(**own, unit=QUANTITIES[name].unit.name, records=records)
        return [
            (
                float(own.max()),
                Part(
                    scope="coupler" if couplers else "qubit",
                    qubits=sorted(qubits_of(probes, names[0], [part])),
                    tested=True,
                    worst=names[own.argmax()] if own.max() >= _WORSE else None,
                    values=values[part],
                ),
            )
            for part, own in enumerate(ratios.T)
        ]


def _steady(name: str, windows: list[Level], usable: Integers) -> tuple[Level, Integers]:
    """For each part, the longest window that agrees with all the shorter ones."""
    values, errors = np.array(windows).swapaxes(0, 1)
    apart = abs(difference(name, values[:, None], values)) > _CHANGED * errors
    shorter = np.triu(np.ones((_WINDOWS, _WINDOWS), bool), 1)[..., None]
    changed = (apart & shorter & usable).any(axis=1)
    chosen, parts = changed.argmin(axis=0), np.arange(values.shape[1])
    return Level(values[chosen, parts], errors[chosen, parts]), chosen


def _ratio(name: str, level: Level) -> Floats:
    """Of a part's least likely error to the median part's. An angle's error goes as its square."""
    if not (known := np.isfinite(level.value)).any():
        return np.zeros(len(known))
    errors = abs(level.value - IDEAL[name])
    least = np.nan_to_num(np.maximum(errors - _CLEARLY * level.stderr, 0))
    typical = max(np.median(errors[known]), np.median(level.stderr[known]))
    if name in ANGLES:
        return np.asarray(least**2 / (typical**2 + 0.02))
    return np.asarray(least / typical)
