"""How small a fault of each kind a number of records of probes finds. Approximate, not a bound."""

import math

import numpy as np

from escd_core.incidents.diagnosis import places_of
from escd_core.incidents.expected import IDEAL, expected_means
from escd_core.incidents.levels import conversions
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_core.observables.operators import PauliSum
from escd_core.observables.probed import probed_paulis
from escd_core.planning.delays import expected_delays
from escd_core.reports import wording
from escd_core.reports.quantities import QUANTITIES, Quantity
from escd_shared.arrays import Floats
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape

TYPICAL = "T1 and Tφ of 150 µs, a readout error of 1% and a CZ error of 0.5%"
_LIFETIME, _READOUT_ERROR, _CZ_ERROR = 150e-6, 0.01, 0.005
_WORST: dict[Quantity, float] = {
    "readout": 0.5, "t1": 1e-3, "dephasing": 1e-3, "cz": 1e-3,
    "detuning": -np.pi / 2, "zz": -np.pi / 2, "rotation": np.pi / 2,
}  # fmt: skip
"""The levels up to which a larger fault is found sooner."""


class TypicalChip:
    """Watched by the preset, which has learned from `healthy` records."""

    def __init__(self, probes: Probes, shots: int, healthy: float) -> None:
        self._probes, self._shots = probes, shots
        levels = IDEAL | {
            "readout": _READOUT_ERROR,
            "t1": math.exp(-probes.relax_delay / _LIFETIME),
            "dephasing": math.exp(-probes.ramsey_delay / _LIFETIME),
            "cz": (1 - 4 * _CZ_ERROR / 3) ** probes.cz_count,
        }
        self._levels = {n: np.full(len(places_of(probes, n)), v) for n, v in levels.items()}
        facts = StreamFacts.of(Layout.of_probes(probes), random_settings=True)
        self._monitor = Monitor(
            MonitorSpec(preset="chip"), Shape(probes.bits, "local", shots), facts
        )
        number_of = {each.term: number for number, each in enumerate(probed_paulis(probes))}
        operators = [each.operator for each in self._monitor.observables]
        # On this chip a mean has the value of its first term. No fault below is on that qubit.
        self._numbers = [number_of[min(o.terms)] for o in operators if isinstance(o, PauliSum)]
        assert self._monitor.auto is not None
        self._monitor.auto.assume(self._values(self._levels), max(healthy / shots, 1))
        self._monitor.follow_auto()

    def records_to_alarm(self, cause: Quantity, level: float) -> float:
        """If the last qubit or coupler changed to this level."""
        watching, changed = self._monitor.watching, self._levels[cause].copy()
        assert watching is not None
        changed[-1], signs = level, 2 * watching.upper - 1
        past = signs * (
            self._values(self._levels | {cause: changed})[watching.owners] - watching.limits
        )
        violated = watching.active & (past > 0)
        delays = expected_delays(self._monitor, np.maximum(past, 0)).typical
        return self._shots * float(delays.min(where=violated, initial=np.inf))

    def smallest_fault(self, cause: Quantity, records: float) -> float | None:
        """The value after it; None if no fault is found so soon."""
        low, high = float(self._levels[cause][-1]), _WORST[cause]
        if self.records_to_alarm(cause, high) > records:
            return None
        for _ in range(10):
            middle = (low + high) / 2
            found = self.records_to_alarm(cause, middle) <= records
            low, high = (low, middle) if found else (middle, high)
        return float(conversions(self._probes)[cause](np.array(high)))

    def _values(self, levels: dict[str, Floats]) -> Floats:
        return expected_means(self._probes, levels)[self._numbers]


def faults_found(probes: Probes, shots: int, records_a_day: float) -> list[str]:
    """For a dry run."""
    chip = TypicalChip(probes, shots, records_a_day)
    lines = [
        f"the smallest fault of one part that the chip preset typically finds, with {TYPICAL},"
    ]
    lines.append(f"if a day's {records_a_day:,.0f} records come evenly, after a healthy day:")
    for cause in (each for each in QUANTITIES if len(places_of(probes, each))):
        unit, sizes = QUANTITIES[cause].unit, []
        for period, records in (("an hour", records_a_day / 24), ("a day", records_a_day)):
            found = chip.smallest_fault(cause, records)
            size = found and wording.rounded(unit.scale * found, unit.scale * found / 10)
            sizes.append(f"{f'to {size}{unit.symbol}' if size else 'none'} in {period}")
        lines.append(f"  {QUANTITIES[cause].title}: {', '.join(sizes)}")
    return lines
