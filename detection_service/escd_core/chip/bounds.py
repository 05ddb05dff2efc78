"""The limit in force for each gauge: as given, or from its usual value."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from escd_core.chip.gauges import Gauges
from escd_core.chip.limit_spec import ALL, Limit, parsed
from escd_core.quantities.table import QUANTITIES, Name
from escd_core.reports import wording
from escd_shared.arrays import Flags, Floats
from escd_shared.errors import InputError

_FACTOR = 2.0

_LENIENCY, _NEGLIGIBLE = 2.5, 0.25
"""A usual value is taken so many standard errors toward the bad side, less this share of the way
from it to its limit."""


class Bounds:
    def __init__(self, gauges: Gauges, limits: Mapping[str, Any], factor: float | None) -> None:
        """`factor` is for the gauges that `limits` leaves to their default."""
        self._gauges, written = gauges, parsed(limits)
        for name, table in written.items():
            self._check(name, table)
        defaults = {
            name: Limit(tolerance=own.tolerance(gauges.probes))
            if own.tolerance
            else Limit(factor=factor or _FACTOR)
            for name, own in QUANTITIES.items()
        }
        tables = {name: {ALL: own} | written.get(name, {}) for name, own in defaults.items()}
        listed = zip(gauges.quantities, gauges.parts, strict=True)
        self.limits = np.array([tables[n].get(part, tables[n][ALL]) for n, part in listed])
        """A row of `Limit` for each gauge."""

        self.given, self.factor, self.tolerance = self.limits.T
        self.watched: Flags = np.asarray(np.isfinite(self.limits).any(axis=1))
        self.learned: Flags = self.watched & np.isnan(self.given)

    def at(self, usual: Floats, stderr: Floats) -> Floats:
        """(2, gauges): the lowest and highest healthy value. NaN where none could be crossed."""
        signed = self._gauges.signed
        usual = np.where(signed, usual, np.maximum(usual, 0))
        margin = np.where(signed, self.tolerance, (self.factor - 1) * usual)
        leniency = np.maximum(_LENIENCY * stderr - _NEGLIGIBLE * margin, 0)
        size = np.where(signed, self.tolerance + leniency, self.factor * (usual + leniency))
        size, centre = (
            np.where(self.learned, size, self.given),
            np.where(self.learned & signed, usual, 0),
        )
        size = np.where(size <= self._gauges.reach, size, np.nan)
        return np.array([np.where(signed, centre - size, size - np.inf), centre + size])

    def _check(self, name: Name, table: Mapping[tuple[int, ...], Limit]) -> None:
        gauges, quantity, field = self._gauges, QUANTITIES[name], f"limits.{name}"
        sizes = [size for each in table.values() for size in each if np.isfinite(size)]
        if (family := gauges.families.get(name)) is None:
            if sizes:
                raise InputError(f"these probes have no circuits for {quantity.title}", field)
            return
        for part in sorted(table.keys() - {ALL, *gauges.parts[family.gauges]}):
            raise InputError(f"{wording.part(part)} is not probed; use the device's numbers", field)
        for size in (np.fmax(each.given, each.tolerance) for each in table.values()):
            if size > family.form.reach:
                most = wording.amount(
                    name, 1 / family.form.reach if quantity.is_time else family.form.reach
                )
                raise InputError(
                    f"these probes cannot show that it is crossed; the loosest limit is {most}",
                    field,
                )
            if quantity.is_time and 1 / size > 1e4 * gauges.probes.relax_delay:
                raise InputError(
                    f'{1 / size:g} is taken as seconds; add its unit, as in "80us"', field
                )
