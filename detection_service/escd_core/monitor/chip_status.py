"""A chip's limits as observables, and those of them that are not being watched."""

import math
from typing import Any

import numpy as np

from escd_core.monitor.chip_watch import MISFIT, POOR, UNSEEN, ChipWatch
from escd_core.quantities.table import QUANTITIES
from escd_core.reports import wording
from escd_shared.arrays import Flags
from escd_shared.text import listed_names


def unwatched(chip: ChipWatch) -> tuple[list[str], list[str], list[str]]:
    """The names of those that only wait for records, those of the others, and why."""
    watched, conditions = chip.limits.watched, chip.conditions
    poor, misfit = (watched & (conditions == each) for each in (POOR, MISFIT))
    waiting = watched & ~(poor | misfit) & ((conditions == UNSEEN) | np.isnan(chip.bounds[1]))
    findings = []
    if misfit.any():
        parts = dict.fromkeys(wording.part(chip.gauges.parts[n]) for n in np.flatnonzero(misfit))
        findings.append(f"{wording.misfit(list(parts))}, so their limits say nothing")
    if (learning := waiting & chip.limits.learned).any():
        findings.append(
            f"it has too few records to give {listed_names(_names(chip, learning))} a usual value "
            "yet. No alarm can come for those until they have one"
        )
    if poor.any():
        findings.append(
            f"{listed_names(_names(chip, poor))} cannot be measured, or is too bad to cross its "
            "limit, and so is not watched. Look at `escd chip`; to do without it, set its limit to "
            "null"
        )
    return _names(chip, waiting), _names(chip, poor | misfit), findings


def firing_ends(chip: ChipWatch, gauges: list[int]) -> list[str]:
    is_max = (chip.sizes.is_high > 0) != chip.gauges.is_time
    return ["max" if is_max[gauge] else "min" for gauge in gauges]


def summaries(chip: ChipWatch) -> list[dict[str, Any]]:
    """As `status.summaries`."""
    gauges, limits = chip.gauges, chip.limits
    low, high, usual = (
        gauges.shown(each, each)[0] for each in (*chip.bounds, chip.usual_values[0])
    )
    columns = {
        "min": np.where(gauges.is_time, high, low),
        "max": np.where(gauges.is_time, np.nan, high),
        "baseline": usual,
        "factor": limits.factor,
        "tolerance": limits.tolerance,
        "weight": chip.weights,
    }
    rows = np.array(list(columns.values())).T.tolist()
    return [
        {
            key: value if math.isfinite(value) else None
            for key, value in zip(columns, row, strict=True)
        }
        | {"name": name, "form": "limit", "qubits": sorted(set(places)), "quantity": quantity}
        | {"unit": QUANTITIES[quantity].unit.name, "left_out": not row[-1]}
        for name, quantity, places, row in zip(
            gauges.names, gauges.quantities, gauges.places.tolist(), rows, strict=True
        )
    ]


def _names(chip: ChipWatch, flags: Flags) -> list[str]:
    return [chip.gauges.names[gauge] for gauge in np.flatnonzero(flags).tolist()]
