"""A simulated chip that wanders as real ones do, watched by the preset on its probes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from escd_core.incidents.report import Report
from escd_core.incidents.tracker import Tracker
from escd_core.measurement.snapshots import Snapshots
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import MonitorSpec
from escd_lab.sources.aer.probing import probe_experiment
from escd_lab.sources.aer.wander import factors
from escd_shared.layout import Layout
from escd_shared.probes import Probes
from escd_shared.records import Shape

JOB, DAY = 1000, 4000
"""In records. The chip is steady within a job."""

Noise = dict[str, dict[str, float]]


def key_of(part: Sequence[int]) -> str:
    return "-".join(map(str, part))


class Watched:
    def __init__(self, probes: Probes, rng: np.random.Generator) -> None:
        self.probes, self.rng = probes, rng
        facts = StreamFacts.of(Layout.of_probes(probes), random_settings=False)
        self.monitor = Monitor(
            MonitorSpec(preset="chip"), Shape(probes.bits, "local", JOB // 20), facts
        )
        self.tracker = Tracker(self.monitor)

    def run(self, noise: Noise, jobs: int = 1) -> list[Report]:
        shots = self.monitor.shape.shots_per_setting
        records = probe_experiment(self.probes, noise, shots).measure(self.rng, jobs * JOB // shots)
        snapshots, first = Snapshots(records), self.monitor.cursor
        return self.tracker.feed(snapshots, first, self.monitor.feed(snapshots, first))


class Wandering(Watched):
    """Its parts differ from each other, and their times and errors from day to day."""

    def __init__(self, probes: Probes, rng: np.random.Generator) -> None:
        super().__init__(probes, rng)
        self._seed = int(rng.integers(2**32))
        self._qubits, self._couplers = (
            list(map(str, probes.qubits)),
            list(map(key_of, probes.couplings)),
        )
        self._medians = {
            key: rng.uniform(
                low, high, len(self._couplers if key in ("cz_error", "zz") else self._qubits)
            )
            for key, low, high in (
                ("t1", 120e-6, 180e-6),
                ("t_phi", 120e-6, 180e-6),
                ("readout_0_to_1", 0.004, 0.01),
                ("readout_1_to_0", 0.008, 0.018),
                ("detuning", -1e3, 1e3),
                ("over_rotation", -0.001, 0.001),
                ("cz_error", 0.003, 0.007),
                ("zz", 0, 8e3),
            )
        }
        self.truth: list[Noise] = []
        """The noise of each job so far."""

    def watch(self, records: int, fault: Noise, scale: Mapping[str, float] = {}) -> list[Report]:
        """`fault` sets some parts' values, and `scale` multiplies those of all the others."""
        reports = []
        for _ in range(records // JOB):
            noise = {}
            for key, values in self._wandered(self.monitor.cursor / DAY).items():
                names = self._couplers if key in ("cz_error", "zz") else self._qubits
                own = dict(zip(names, (values * scale.get(key, 1)).tolist(), strict=True))
                noise[key] = own | fault.get("readout" if key.startswith("readout") else key, {})
            self.truth.append(noise)
            reports += self.run(noise)
        return reports

    def median(self, key: str, part: Sequence[int]) -> float:
        names = self._qubits if len(part) == 1 else self._couplers
        return float(self._medians[key][names.index(key_of(part))])

    def save(self) -> tuple[bytes, bytes]:
        return self.monitor.save(), self.tracker.save()

    def restore(self, saved: tuple[bytes, bytes]) -> None:
        self.monitor.restore(saved[0])
        self.tracker.restore(saved[1])
        del self.truth[self.monitor.cursor // JOB :]

    def is_true(self, report: Report) -> bool:
        """Whether the part was past the limit that an incident states, since about its start."""
        size, part = report.size, key_of(report.qubits)
        if size is None or size.limit is None or report.parts is not None:
            return True
        jobs = self.truth[
            max(report.first.changepoint // JOB - 1, 0) : report.first.record // JOB + 1
        ]
        values = np.array([_value(noise, str(size.quantity), part) for noise in jobs])
        if size.other_limit is not None:
            low, high = sorted((size.limit, size.other_limit))
            return bool(((values < low) | (values > high)).any())
        return bool((values < size.limit if size.side == "min" else values > size.limit).any())

    def _wandered(self, day: float) -> dict[str, np.ndarray]:
        values = dict(self._medians)
        for key in ("t1", "t_phi", "readout_0_to_1", "readout_1_to_0", "cz_error"):
            own = factors(self._seed, key[:7], len(values[key]), day)
            values[key] = values[key] * own if key.startswith("t") else values[key] / own
        return values


def _value(noise: Noise, quantity: str, part: str) -> float:
    if quantity == "t2":
        return 1 / (0.5 / noise["t1"][part] + 1 / noise["t_phi"][part])
    if quantity == "readout":
        return (noise["readout_0_to_1"][part] + noise["readout_1_to_0"][part]) / 2
    return noise[{"cz": "cz_error", "rotation": "over_rotation"}.get(quantity, quantity)][part]


def incidents_in(reports: Iterable[Report]) -> list[Report]:
    """The last report of each, without those that were merged into others."""
    last = {report.first.key: report for report in reports}
    return [each for each in last.values() if each.ending != "merger"]


class History(NamedTuple):
    days: int
    t1_incidents_a_day: float
    t2_incidents_a_day: float
    other_incidents: int
    of_the_chip: int
    of_regions: int
    within_their_limit: int
    dips_past_a_third: int
    named_on_their_qubit: int


def replayed(probes: Probes, t1: np.ndarray, t2: np.ndarray, rng: np.random.Generator) -> History:
    """Four jobs a day on a chip with these (days, qubits) times, which is otherwise steady."""
    watched, reports, keys = Watched(probes, rng), [], list(map(str, probes.qubits))
    t2 = np.minimum(t2, 1.999 * t1)
    for own in zip(t1.tolist(), (1 / (1 / t2 - 0.5 / t1)).tolist(), strict=True):
        times = {
            key: dict(zip(keys, each, strict=True))
            for key, each in zip(("t1", "t_phi"), own, strict=True)
        }
        reports += watched.run(
            times | {"readout": {"all": 0.01}, "cz_error": {"all": 0.005}}, DAY // JOB
        )
    incidents, named, false = incidents_in(reports), np.zeros(t1.shape, bool), 0
    for each in incidents:
        if each.size and each.scope == "qubit" and each.cause in ("t1", "dephasing"):
            place, day = probes.qubits.index(each.qubits[0]), each.first.record // DAY
            values = (t1 if each.cause == "t1" else t2)[
                max(each.first.changepoint // DAY - 1, 0) : day + 1, place
            ]
            false += values.min() >= each.size.limit
            named[day : each.record // DAY + 1 if each.ending else None, place] |= (
                each.cause == "t1"
            )
    dips, causes = t1 < np.median(t1, axis=0) / 3, [each.cause for each in incidents]
    scopes, of_times = (
        [each.scope for each in incidents],
        [causes.count(c) for c in ("t1", "dephasing")],
    )
    return History(
        len(t1),
        of_times[0] / len(t1),
        of_times[1] / len(t1),
        len(causes) - sum(of_times),
        scopes.count("chip"),
        scopes.count("region"),
        int(false),
        int(dips.sum()),
        int((dips & named).sum()),
    )


def twin(qubits: int, days: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Daily T1 and T2 with the medians and the wander that IBM published for ibm_fez."""
    shares, seed = [0, 0.02, 0.1, 0.5, 0.9, 1], int(rng.integers(2**32))
    t1 = np.interp(rng.random(qubits), shares, [11, 72, 107, 147, 180, 298]) * 1e-6
    t2 = np.interp(rng.random(qubits), shares, [5, 13, 32, 117, 168, 217]) * 1e-6
    t1, t2 = (
        medians * np.array([factors(seed, key, qubits, day) for day in range(days)])
        for key, medians in (("t1", t1), ("t2", t2))
    )
    return t1, t2
