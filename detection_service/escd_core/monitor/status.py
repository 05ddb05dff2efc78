"""Where a monitor stands, and what it is not watching."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from escd_core.betting.sides import Range
from escd_core.monitor import chip_status
from escd_core.monitor.monitor import Monitor
from escd_core.rules.pooled import PooledRule
from escd_shared.text import listed_names

_LONG_ROUNDS, _LONG_RECORDS = 500, 10_000
"""Either is a long time for an observable to go unmeasured."""

_LONG_GAPS = 30
"""Of those that random settings leave between an observable's matches."""

_MOST_MISSING = 0.001
"""Of a sum's coefficients."""


@dataclass(frozen=True)
class Status:
    firing: list[tuple[int, str]]
    """The observable and the end of each tracked alarm that is not resolved."""

    learning: bool
    """Whether all that is `unwatched` only waits for a range, which it is learning now."""

    holding_off: bool
    resume_at: int
    """Where watching goes on after a baseline or a holdoff."""

    unsettled_until: int
    """Before this record it is too soon to say that the fault behind a restart is over."""

    unwatched: list[str]
    """The observables that are left out, have no range yet or go unmeasured. The Paulis that `each`
    has for a qubit or an edge count only if all of them do."""

    findings: list[str]
    """Warnings of what the records so far have shown to be amiss."""


def status_of(monitor: Monitor) -> Status:
    policy, dropped = monitor.on_alarm, left_out(monitor)
    idle, never = _unmeasured(monitor)
    waiting = {index for each in monitor.baselines for index in each.indices(each.waiting())}
    overdue, postponed = _overdue(monitor), _postponed(monitor)
    never |= overdue
    partly = _partly_measured(monitor)
    dropped_or_idle = dropped | idle.keys() | never.keys() | postponed.keys() | partly.keys()
    unwatched = _whole_groups(monitor, dropped_or_idle | waiting)
    lasting = _whole_groups(monitor, dropped_or_idle) if waiting else unwatched
    idle |= {index: rounds for index, rounds in never.items() if index in unwatched}
    # Random settings soon measure the other Paulis of a qubit or an edge too.
    coming = {
        i for i in waiting if monitor.facts.random_settings and overdue.get(i, 0) < _LONG_ROUNDS
    }
    coming -= {index for index in coming if monitor.observables[index].is_optional}
    blind = ((waiting & unwatched) | coming) - idle.keys() - postponed.keys()
    findings = _of_baselines(monitor) + _too_wide(monitor, dropped)
    if blind and monitor.auto:
        findings.append(
            f"it has too few records to give {listed_names(_names(monitor, blind))} a range yet. "
            "No alarm can come for those until they have one"
        )
    if postponed:
        findings.append(
            f"it will not begin to learn a range for {listed_names(_names(monitor, postponed))} "
            f"until record {max(postponed.values())}. No alarm can come for those meanwhile"
        )
    if idle:
        findings.append(
            f"none of the last {min(idle.values())} rounds measured "
            f"{listed_names(_names(monitor, idle))}. No alarm can come for those until they are "
            "measured"
        )
    if partly:
        findings.append(
            f"the last rounds left out terms of {listed_names(_names(monitor, partly))}, with up "
            f"to {max(partly.values()):.0%} of the coefficients. Those take their healthiest "
            "values, so a violation can hide behind them"
        )
    firing = [(index, "max" if upper else "min") for index, upper in monitor.firing_ends()]
    names, is_lasting = _names(monitor, unwatched), bool(lasting)
    if chip := monitor.chip:
        learning, failing, why = chip_status.unwatched(chip)
        names, is_lasting, findings = (
            names + failing + learning,
            is_lasting or bool(failing),
            findings + why,
        )
        gauges = list(policy.of_limits) if monitor.spec.on_alarm == "track" else []
        indices = [len(monitor.observables) + gauge for gauge in gauges]
        firing += zip(indices, chip_status.firing_ends(chip, gauges), strict=True)
    return Status(
        firing,
        bool(names and not is_lasting),
        policy.resume_at > max(monitor.cursor, monitor.watches_from),
        max(policy.resume_at, monitor.watches_from, monitor.fixed_records.stop),
        policy.unsettled_until,
        names,
        findings,
    )


def left_out(monitor: Monitor) -> set[int]:
    """The observables that got no range which a state could leave."""
    sides = monitor.sides if monitor.watching or monitor.is_learning else ()
    dropped = set(range(len(monitor.observables))) - {side.observable for side in sides}
    if auto := monitor.auto:
        dropped.update(auto.indices(auto.hopeless()))
    return dropped


def healthy_range(monitor: Monitor, index: int) -> Range:
    """An observable's, as given or learned."""
    observable, learned = monitor.observables[index], monitor.ranges[index]
    if not observable.is_learned or learned is None:
        return observable.min, observable.max
    low, high = (None if end is None else observable.operator.constant + end for end in learned)
    return observable.watched_ends(low, high)


def summaries(monitor: Monitor) -> list[dict[str, Any]]:
    """The fields of each observable as a `WatchedObservable`, and whether it is left out."""
    dropped, shown = left_out(monitor), []
    before, learning = baseline_values(monitor), set()
    if auto := monitor.auto:
        # An end that is far from mattering, such as a fidelity's top, need not have settled.
        bounded = auto.bounded()
        unsettled = auto.tightening() & (bounded | ~bounded.any(axis=1, keepdims=True))
        learning.update(auto.indices(unsettled.any(axis=1)))
    for index, each in enumerate(monitor.observables):
        low, high = healthy_range(monitor, index)
        shown.append(each.summary() | {"min": low, "max": high, "left_out": index in dropped})
        if each.is_learned and index not in dropped and not math.isnan(before[index]):
            shown[-1]["baseline"] = each.operator.constant + before[index]
        if index in learning:
            shown[-1]["learning"] = True
    return shown + (chip_status.summaries(monitor.chip) if monitor.chip else [])


def baseline_values(monitor: Monitor) -> list[float]:
    """Those behind the bound that is firing, or else behind the newer one."""
    if (watching := monitor.watching) is None:
        return [math.nan] * len(monitor.observables)
    upper = np.zeros(len(monitor.observables), np.int64)
    if auto := monitor.auto:
        upper[auto.chosen] = auto.max_is_newer()
    firing = list(monitor.on_alarm.open)
    upper[watching.owners[firing]] = watching.upper[firing]
    return [float(each) for each in watching.baseline[np.arange(len(upper)), upper]]


def _names(monitor: Monitor, indices: Iterable[int]) -> list[str]:
    return [monitor.observables[index].name for index in sorted(indices)]


def _unmeasured(monitor: Monitor) -> tuple[dict[int, int], dict[int, int]]:
    """The idle rounds of the observables with too many, and of those that were never measured."""
    if (watching := monitor.watching) is None:
        return {}, {}
    idle, usual = watching.rounds_idle(), np.ones(len(monitor.observables))
    for rule in watching.rules:
        np.maximum.at(usual, watching.owners[rule.constraints.side], rule.usual_waits())
    never = ~watching.measured() & (idle > 0)
    long = idle >= _long(monitor)
    long &= never | (idle >= _LONG_GAPS * usual)
    long &= [not each.is_optional for each in monitor.observables]
    many, none = ({i: int(idle[i]) for i in np.flatnonzero(f).tolist()} for f in (long, never))
    return many, none


def _partly_measured(monitor: Monitor) -> dict[int, float]:
    """The share that is missing of each sum whose terms are not all measured."""
    pooled = (rule for rule in monitor.rules if isinstance(rule, PooledRule))
    shares = (pair for rule in pooled for pair in rule.shares_missed().items())
    return {index: share for index, share in shares if share > _MOST_MISSING}


def _long(monitor: Monitor) -> int:
    return min(_LONG_ROUNDS, math.ceil(_LONG_RECORDS / monitor.shape.shots_per_setting))


def _overdue(monitor: Monitor) -> dict[int, int]:
    """The ages of those that learn while watching, and long have had no bound or measurement."""
    if (auto := monitor.auto) is None:
        return {}
    ages = monitor.cursor // monitor.shape.shots_per_setting - auto.origins
    overdue = ~auto.bounded().any(axis=1) & (auto.counts() == 0) & (ages >= _long(monitor))
    return dict(zip(auto.indices(overdue), ages[overdue].tolist(), strict=True))


def _postponed(monitor: Monitor) -> dict[int, int]:
    """Those whose learning has yet to begin, each with the record at which it will."""
    postponed: dict[int, int] = {}
    for baseline in monitor.baselines:
        starts = baseline.origins * monitor.shape.shots_per_setting
        later = baseline.waiting() & (starts > monitor.cursor)
        postponed |= dict(zip(baseline.indices(later), starts[later].tolist(), strict=True))
    return postponed


def _of_baselines(monitor: Monitor) -> list[str]:
    """Each speaks only of the ranges that still come from it."""
    findings: list[str] = []
    replaced = [i for i, o in enumerate(monitor.observables) if o.is_preset_parity]
    for baseline in reversed(monitor.baselines):
        findings[:0] = baseline.warnings(~np.isin(baseline.chosen, replaced))
        replaced += baseline.chosen
    return findings


def _whole_groups(monitor: Monitor, indices: set[int]) -> set[int]:
    """Those of `indices` that are not made up for by another Pauli of the same `each`."""
    groups = monitor.groups if indices else ()
    return {index for group in groups if group <= indices for index in group}


def _too_wide(monitor: Monitor, dropped: set[int]) -> list[str]:
    """The baseline reports those that have no range at all."""
    wide = (i for i in dropped if monitor.ranges[i] and not monitor.observables[i].is_optional)
    if not (names := _names(monitor, wide)):
        return []
    if monitor.auto and not monitor.fixed and monitor.spec.readout is None:
        return [
            f"{len(names)} left out and not watched: {listed_names(names)}. No state could leave "
            "the range. Use a smaller tolerance or factor"
        ]
    source = "baseline" if monitor.fixed else "calibration"
    if monitor.fixed and monitor.spec.readout and monitor.spec.readout.shots:
        source += " or calibration"
    return [
        f"{len(names)} left out and not watched: {listed_names(names)}. With the uncertainty of "
        f"the {source}, no state could leave the range. Use a longer {source}, or a tighter bound "
        "or tolerance"
    ]
