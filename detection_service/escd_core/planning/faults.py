"""How small a fault of each kind a number of records of probes finds. Approximate, not a bound."""

import math

import numpy as np

from escd_core.chip.gauges import Gauges, gauges_of
from escd_core.measurement.blocks import BLOCK, CAP
from escd_core.quantities.table import QUANTITIES, Name
from escd_core.reports import wording
from escd_shared.arrays import Floats
from escd_shared.probes import Probes

_READOUT_ERROR, _CZ_ERROR, _ALPHA = 0.01, 0.005, 1e-9


def _usual(name: Name, probes: Probes) -> float:
    """On a chip that the delays suit."""
    t1 = probes.relax_delay * (5 if probes.edition == 1 else 2)
    times = {"t1": 1 / t1, "t2": 0.3 / (probes.echo_delay or math.inf)}
    return (times | {"readout": _READOUT_ERROR, "cz": _CZ_ERROR}).get(name, 0)


def records_to_alarm(gauges: Gauges, name: Name, values: Floats) -> Floats:
    """If one part changed to each of these values of the engine, against its default limit."""
    form, tolerance = gauges.families[name].form, QUANTITIES[name].tolerance
    limit = tolerance(gauges.probes) if tolerance else 2 * _usual(name, gauges.probes)
    sides = form.sides(np.array([-limit]), np.array([limit]))
    means = form.means(values, _READOUT_ERROR)
    violation = np.maximum(-(sides[:, :-1] * means).sum(axis=1) - sides[:, -1], 1e-12)
    variance = (sides[:, :-1] ** 2 * (1 - means**2)).sum(axis=1) + 1e-12
    growth = np.minimum(violation**2 / (2 * variance), CAP / BLOCK).max(axis=0)
    if gauges.probes.settings is None:
        growth /= 9 if name == "cz" else 3
    return np.asarray(math.log(len(gauges) / _ALPHA / BLOCK) / growth + BLOCK)


def faults_found(probes: Probes, records_a_day: float) -> list[str]:
    """For a dry run."""
    gauges = gauges_of(probes)
    lines = [
        "the smallest fault of one part that the chip preset typically finds, with a readout error "
        "of 1%, a CZ error of 0.5% and times that suit the delays,",
        f"if a day's {records_a_day:,.0f} records come evenly, after a healthy day:",
    ]
    for name, family in gauges.families.items():
        values = np.geomspace(family.form.reach / 3000, family.form.reach, 500)
        delays, sizes = records_to_alarm(gauges, name, values), []
        shown = QUANTITIES[name].shown(values, values)[0]
        for period, records in (("an hour", records_a_day / 24), ("a day", records_a_day)):
            found = [f"to {wording.amount(name, size)}" for size in shown[delays <= records][:1]]
            sizes.append(f"{found[0] if found else 'none'} in {period}")
        lines.append(f"  {QUANTITIES[name].title}: {', '.join(sizes)}")
    return lines
