"""Measuring every part of a chip over the last records of its probes."""

import math
from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

import numpy as np

from escd_core.chip.gauges import Gauges, gauges_of
from escd_core.measurement.snapshots import Snapshots
from escd_core.quantities.forms import Estimates
from escd_core.quantities.table import QUANTITIES, SHOWN, Name, Shown, dephasing
from escd_core.reports import wording
from escd_core.reports.chip import Chip, Part, Value
from escd_shared.arrays import Floats, Integers
from escd_shared.errors import InputError
from escd_shared.probes import Probes
from escd_shared.records import Records

_WINDOWS, _LEAST_SHOTS = 6, 200
"""Each is half as long as the last. One with fewer shots of a Pauli says too little to count."""

_CHANGED, _CLEARLY, _WORSE = 4.0, 3.0, 1.5

Measurement = tuple[Any, Any, Any, int]
"""A value of the engine, its standard error, whether it is beyond the range, and its records."""


def usual_records(probes: Probes, shots: int) -> int:
    """In random bases, enough rounds for every Pauli of a pair to be measured."""
    if probes.settings is None:
        return max(20_000 // shots, 200) * shots
    return max(10_000 // shots, 1) * shots


def required(probes: Probes | None) -> Probes:
    if probes is None:
        raise InputError(
            "these records are not of probes, so they do not show a chip's parts. For a job's "
            "results, pass --probes (probes=) with what `escd probes` wrote; for a stream, give it "
            "`probes = true`. For a code's faults, use `escd scan` or `escd detect --chip`"
        )
    return probes


def values_of(found: Mapping[Name, Measurement]) -> dict[Shown, Value]:
    """One part's, with Tφ if T1 and T2 give it."""
    known: dict[Shown, Measurement] = {
        n: each for n, each in found.items() if math.isfinite(each[0])
    }
    if (t1 := known.get("t1")) and (t2 := known.get("t2")) and not t1[2]:
        known["dephasing"] = *dephasing(t1[:2], t2[:2]), t2[2], min(t1[3], t2[3])
    values = {}
    for name in (each for each in SHOWN if each in known):
        value, stderr, beyond, records = known[name]
        is_endless = SHOWN[name].is_time and value <= stderr
        value, stderr = SHOWN[name].shown(value, stderr)
        values[name] = Value(
            value=None if is_endless else value,
            stderr=None if is_endless or beyond else stderr,
            unit=SHOWN[name].unit.name,
            records=records,
            beyond_range=bool(beyond),
        )
    return values


class Survey:
    """Of these `records`."""

    def __init__(self, probes: Probes, records: range) -> None:
        self._gauges, self._records = gauges_of(probes), records
        self._lengths = len(records) >> np.arange(_WINDOWS)
        self._counts = np.zeros((_WINDOWS, 2, len(self._gauges.factors)), np.int64)

    def add(self, records: Records, first_index: int) -> None:
        edges = self._records.stop - np.append(self._lengths, 0) - first_index
        self._counts += self._gauges.count(Snapshots(records), np.clip(edges, 0, len(records)))

    def chip(self, measured_at: datetime | None) -> Chip:
        gauges, probes, span = self._gauges, self._gauges.probes, self._records
        now, window = self._steady()
        misfits = gauges.misfits(now)
        # What another fault has spoiled would read as a fault of its own.
        is_spoiled = np.isinf(gauges.spoiled(now, np.zeros(len(gauges)))[0])
        value = np.where(is_spoiled | (misfits & ~now.beyond_range), np.nan, now.value)
        ratios = np.where(now.misfit, np.inf, _ratios(gauges, now._replace(value=value)))
        by_part = defaultdict(list)
        for gauge, part in enumerate(gauges.parts):
            by_part[part].append(gauge)
        ranked = []
        for part, own in by_part.items():
            found = {
                gauges.quantities[n]: (
                    value[n],
                    now.stderr[n],
                    now.beyond_range[n],
                    int(self._lengths[window[n]]),
                )
                for n in own
            }
            worst, fits = max(own, key=ratios.__getitem__), not misfits[own].any()
            stands_out = ratios[worst] >= _WORSE or not fits
            item = Part(
                scope="coupler" if part[1:] else "qubit",
                qubits=list(part),
                tested=True,
                worst=QUANTITIES[gauges.quantities[worst]].cause if stands_out else None,
                fits=fits,
                values=values_of(found),
            )
            ranked.append(((fits, -ratios[worst]), item))
        items = [Part(scope="qubit", qubits=[q], tested=False) for q in probes.failed_qubits]
        items += [Part(scope="coupler", qubits=[*p], tested=False) for p in probes.failed_couplings]
        items += [item for _, item in sorted(ranked, key=lambda pair: pair[0])]
        chip = Chip(items=items, start=span.start, stop=span.stop, measured_at=measured_at)
        if unfit := [wording.part(item.qubits) for item in items if not item.fits]:
            chip.warnings.append(wording.misfit(unfit))
        if lacking := {gauges.parts[n] for n in np.flatnonzero(np.isnan(value) & ~misfits)}:
            chip.warnings.append(
                f"{len(lacking)} of {len(ranked)} parts lack a value: there are too few records, "
                "or a qubit is too poor for it to be measured"
            )
        return chip

    def _steady(self) -> tuple[Estimates, Integers]:
        """For each part, from the longest window that agrees with all the shorter ones."""
        gauges, counts = self._gauges, self._counts[::-1].cumsum(axis=0)[::-1]
        windows = Estimates(*map(np.array, zip(*map(gauges.estimate, counts), strict=True))).sure()
        usable = counts[:, 0, gauges.paulis].min(axis=2) >= _LEAST_SHOTS
        apart = abs(windows.value[:, None] - windows.value) > _CHANGED * windows.stderr
        apart &= ~(windows.beyond_range[:, None] & windows.beyond_range)
        # A window that holds a change may give no value, or one that fits no state.
        is_sound = np.isfinite(windows.value) & ~windows.misfit
        apart |= ~is_sound[:, None] & is_sound
        shorter = np.triu(np.ones((_WINDOWS, _WINDOWS), bool), 1)[..., None]
        chosen = (apart & shorter & usable).any(axis=1).argmin(axis=0)
        # A change of one quantity moves others' readings, so a qubit's are all from the same.
        of_qubits, is_qubit = np.zeros(len(gauges.probes.qubits), np.int64), gauges.of_qubit
        np.maximum.at(of_qubits, gauges.places[is_qubit, 0], chosen[is_qubit])
        chosen = np.where(is_qubit, of_qubits[gauges.places[:, 0]], chosen)
        return Estimates(*(each[chosen, np.arange(len(gauges))] for each in windows)), chosen  # type: ignore[arg-type]


def _ratios(gauges: Gauges, now: Estimates) -> Floats:
    """Of each one's least likely size to the median part's. An angle's error goes as its square."""
    ratios = np.zeros(len(gauges))
    for name, (form, own, _) in gauges.families.items():
        sizes, errors = abs(now.value[own]), now.stderr[own]
        if not (known := np.isfinite(sizes)).any():
            continue
        least = np.nan_to_num(np.maximum(sizes - _CLEARLY * errors, 0))
        typical = max(np.median(sizes[known]), np.median(errors[known]), 1e-300)
        if tolerance := QUANTITIES[name].tolerance:
            ratios[own] = least**2 / (typical**2 + (tolerance(gauges.probes) / 2) ** 2)
        else:
            ratios[own] = least / typical
        # This is too bad even if most parts are.
        ratios[own] = np.maximum(
            ratios[own], _WORSE * (now.beyond_range[own] | (least > form.reach))
        )
    return ratios
