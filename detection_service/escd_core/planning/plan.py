"""A plan: the expected delay under each ensemble, and which one suits."""

from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, Field, StrictBool

from escd_core import limits
from escd_core.fields import AnyCase, Index, Name, Number, Positive, Risk, or_else
from escd_core.monitor.monitor import Monitor, StreamFacts
from escd_core.monitor.spec import (
    BaselineSpec,
    Evidence,
    MonitorSpec,
    Statistic,
    WhatToWatch,
)
from escd_core.observables.observable import fewest_qubits
from escd_core.observables.readout_spec import Readout
from escd_core.planning.changes import Change, change_by, healthy_values, learn
from escd_core.planning.delays import expected_delays
from escd_core.planning.warnings import monthly_alpha, warnings_for
from escd_shared.ensembles import EnsembleName
from escd_shared.errors import InputError
from escd_shared.records import Shape

_JOINT_ADVANTAGE = 2
"""Joint circuits are deep and noisy, so they must be this much quicker to be recommended."""

_HEALTHY_RECORDS = 50_000


HealthyValue = Annotated[
    Number | dict[str, Number], or_else("use a number, or one for each observable by its name")
]


class PlanSpec(WhatToWatch):
    violation: Positive = Field(description="How far outside its range an observable moves.")
    healthy_value: HealthyValue | None = Field(
        None, description="Of all that learn their ranges, or by name. Left out: mid-spectrum."
    )
    healthy_records: Annotated[Index, Field(ge=1)] | None = Field(
        None, description="How many they learn from. Left out: the baseline's, or else 50,000."
    )
    stream: Name | None = Field(None, description="Take the shape and rate from this stream.")
    lab: Name | None = None
    ensemble: Annotated[EnsembleName, AnyCase] | None = Field(
        None, description="Left out: the one that suits."
    )
    qubits: Index | None = Field(
        None, description="Left out: the fewest that the observables need."
    )
    shots_per_setting: Index | None = None
    grouped: StrictBool = Field(
        False, description="Groups of terms take turns, in place of random settings."
    )
    rate: Positive | None = Field(None, description="Records a second.")
    alpha: Risk = 1e-9
    readout: Readout | None = None
    evidence: Evidence = "auto"
    statistic: Statistic = "sr"


class Delay(BaseModel):
    """For the observable that is slowest to alarm when it alone is violated."""

    ensemble: EnsembleName
    observable: str | None = None
    delay_rounds: float | None = None
    delay_seconds: float | None = None
    worst_delay_rounds: float | None = None
    worst_delay_seconds: float | None = None
    recovery_rounds: float | None = None
    recovery_seconds: float | None = None
    refused: str | None = Field(None, description="Why this ensemble cannot be used.")


class Plan(BaseModel):
    ensemble: EnsembleName
    qubits: int
    alpha: float
    observable: str = Field(description="The slowest one, which the delay is for.")
    delay_rounds: float = Field(description="In a typical state.")
    delay_seconds: float | None
    worst_delay_rounds: float | None = Field(None, description="In the noisiest state.")
    worst_delay_seconds: float | None = None
    recovery_rounds: float | None = Field(
        None, description="From the repair until a tracked alarm resolves; null if it never can."
    )
    recovery_seconds: float | None = None
    false_alarm_seconds: float | None = Field(description="The least mean time to a false alarm.")
    alpha_for_one_false_alarm_a_month: float | None
    recommended_ensemble: EnsembleName
    ensembles: list[Delay]
    warnings: list[str]


class _Slowest(NamedTuple):
    observable: str
    rounds: float
    worst_rounds: float
    growth: float
    recovery: float | None
    uncertainty: float
    """The most that learning adds to a bound."""

    def delays(self, pace: float | None) -> dict[str, Any]:
        return {
            "observable": self.observable,
            "delay_rounds": self.rounds,
            "delay_seconds": pace and self.rounds / pace,
            "worst_delay_rounds": self.worst_rounds,
            "worst_delay_seconds": pace and self.worst_rounds / pace,
            "recovery_rounds": self.recovery,
            "recovery_seconds": pace and self.recovery and self.recovery / pace,
        }


def make_plan(
    spec: PlanSpec, facts: StreamFacts | None = None, *, matrix_qubits: int = limits.DENSE_QUBITS
) -> Plan:
    facts = facts or StreamFacts()
    if spec.preset and facts.layout.probes:
        raise InputError(
            "a probed chip's limits are in different units, so there is no one violation to plan "
            "for. A part that gets three times worse is typically found within 1,000 records",
            "violation",
        )
    facts = facts._replace(random_settings=facts.random_settings and not spec.grouped)
    fewest = max(fewest_qubits(spec.observables), 2 if spec.preset else 1)
    qubits = fewest if spec.qubits is None else spec.qubits
    shots = 1 if spec.shots_per_setting is None else spec.shots_per_setting
    baseline = spec.baseline or BaselineSpec(auto=True)
    records = spec.healthy_records or _length(baseline) or _HEALTHY_RECORDS
    watched = MonitorSpec(
        observables=spec.observables,
        preset=spec.preset,
        tolerance=spec.tolerance,
        factor=spec.factor,
        baseline=BaselineSpec(auto=True, risk=baseline.risk),
        readout=spec.readout,
        alpha=spec.alpha,
        evidence=spec.evidence,
        statistic=spec.statistic,
    )
    monitors: dict[EnsembleName, Monitor] = {}
    refusals: dict[EnsembleName, InputError] = {}
    for name in ("local", "joint"):
        try:
            shape = Shape(qubits, name, shots)
            own = facts if name == "local" else StreamFacts.of(facts.layout, random_settings=True)
            monitor = Monitor(watched, shape, own, matrix_qubits=matrix_qubits)
            monitor.require_its_bound()
            monitors[name] = monitor
        except InputError as error:
            refusals[name] = error
    wanted = spec.ensemble or ("local" if spec.grouped else None)
    if not monitors or wanted in refusals:
        raise refusals[wanted or "local"]

    pace = None if spec.rate is None else spec.rate / shots
    slowest: dict[EnsembleName, _Slowest] = {}
    for name, monitor in monitors.items():
        values = healthy_values(monitor, spec.healthy_value)
        learn(monitor, baseline, records, values)
        slowest[name] = _slowest(monitor, change_by(monitor, spec.violation, values))
    # Delays level off at the time to a false alarm, which would hide how far apart they are.
    best = max(slowest, key=lambda n: slowest[n].growth / (_JOINT_ADVANTAGE if n == "joint" else 1))
    chosen = wanted or best
    warnings = warnings_for(monitors[chosen], spec.rate)
    if slowest[chosen].rounds > 0.5 / spec.alpha:
        warnings.append("this violation is so small that a false alarm may come about as soon")
    if shots > 1 and spec.evidence == "shadow":
        warnings.append(
            "with shadow evidence, the plan counts several shots a setting only for single Paulis, "
            "so other observables may alarm sooner than it says"
        )
    if monitors[chosen].auto:
        warnings.append(_on_learning(spec, records, slowest[chosen].uncertainty))
    if not facts.random_settings:
        warnings.append(
            "the settings are not random, so the plan takes every round to match what has one "
            "basis, and other sums' groups of terms to take turns with equal shots"
        )
    delays = [Delay(ensemble=name, **each.delays(pace)) for name, each in slowest.items()]
    return Plan(
        ensemble=chosen,
        qubits=qubits,
        alpha=spec.alpha,
        **slowest[chosen].delays(pace),
        false_alarm_seconds=pace and 1 / spec.alpha / pace,
        alpha_for_one_false_alarm_a_month=pace and monthly_alpha(pace),
        recommended_ensemble=best,
        ensembles=delays + [Delay(ensemble=n, refused=str(e)) for n, e in refusals.items()],
        warnings=warnings,
    )


def _length(baseline: BaselineSpec) -> int | None:
    start, stop = baseline.start, baseline.stop
    return stop - start if isinstance(start, int) and isinstance(stop, int) else baseline.records


def _on_learning(spec: PlanSpec, records: int, uncertainty: float) -> str:
    text = (
        f"a range learned from {records:,} healthy records is up to {uncertainty:.2g} wider than "
        "you asked for, and the delay allows for that"
    )
    if uncertainty >= spec.violation:
        text += (
            ". This violation is inside that margin, so it would not be found until more is learned"
        )
    if spec.healthy_value is None:
        text += (
            ". Healthy values are taken to lie at the middle of their spectra, where a Pauli is "
            "slowest; give `healthy_value` if you know better"
        )
    return text


def _slowest(monitor: Monitor, change: Change) -> _Slowest:
    delays, possible, sides = expected_delays(monitor, change.past), change.possible, monitor.sides
    name = monitor.observables[sides[int((delays.typical * possible).argmax())].observable].name
    typical, worst = (
        float(f"{each[possible].max():.3g}") for each in (delays.typical, delays.worst)
    )
    following = np.flatnonzero(possible) + 1
    recovery = None
    if following[-1] < len(sides) and all(sides[side].reverse for side in following.tolist()):
        recovery = float(f"{delays.typical[following].max():.3g}")
    growth, uncertainty = delays.growth[possible].min(), change.uncertainty[possible].max()
    return _Slowest(name, typical, worst, growth, recovery, uncertainty)
