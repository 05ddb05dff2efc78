"""The picture of a monitor's run: its statistic, its alarms, and a few of its observables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from escd._results.display import BLUE, GREEN, ORANGE, File, picture
from escd._results.time_axis import Axis
from escd_core.reports import wording
from escd_core.reports.alarm import Alarm
from escd_core.reports.trace import WatchedObservable
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from escd._results.trace import Trace

_OBSERVABLES_SHOWN = 4
_WINDOWS = 50


def draw(
    trace: "Trace | None", alarms: Sequence[Alarm], names: Sequence[str] | None, file: File
) -> "Figure":
    shown = [] if trace is None else _chosen(trace, alarms, names)
    with picture(2.6 + 1.5 * len(shown), file) as figure:
        panels = figure.subplots(1 + len(shown), sharex=True, squeeze=False)[:, 0]
        if trace is None:
            _draw_alarms(panels[0], alarms)
        else:
            _draw_statistic(panels[0], trace, alarms)
            for axes, observable in zip(panels[1:], shown, strict=True):
                _draw_observable(axes, trace, observable, alarms)
        (Axis() if trace is None else trace.axis).label(panels[-1])
    return figure


def _chosen(
    trace: "Trace", alarms: Sequence[Alarm], names: Sequence[str] | None
) -> list[WatchedObservable]:
    known = {each.name: each for each in trace.observables}
    if names is None:
        suspects = (alarm.suspects[0].observable for alarm in alarms)
        names = list(dict.fromkeys([*suspects, *known]))[:_OBSERVABLES_SHOWN]
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"the trace has none named {excerpt(unknown[0])}", "observables")
    return [known[name] for name in names]


def _draw_alarms(axes: "Axes", alarms: Sequence[Alarm]) -> None:
    names = [alarm.suspects[0].title for alarm in alarms]
    records = [alarm.record for alarm in alarms]
    axes.scatter(records, names, color=ORANGE)
    axes.hlines(names, [alarm.changepoint for alarm in alarms], records, color=ORANGE)
    what = "From changepoint to alarm" if alarms else "No alarm"
    axes.set_title(f"{what}. For the curves, use detect(..., trace=True)", loc="left", size=10)


def _draw_statistic(axes: "Axes", trace: "Trace", alarms: Sequence[Alarm]) -> None:
    # Far below 0 it says nothing more, and would flatten the climb.
    levels = np.array([max(point.log_statistic, -5) for point in trace.items])
    records = trace.axis(np.array([point.record for point in trace.items], float))
    restarts = np.flatnonzero(levels >= trace.log_threshold) + 1
    axes.plot(*(np.insert(each, restarts, np.nan) for each in (records, levels)), color=BLUE, lw=1)
    axes.axhline(trace.log_threshold, color="0.3", ls="--", lw=1, label="threshold")
    if alarms:
        at = (
            trace.axis([alarm.record for alarm in alarms]),
            [alarm.log_statistic for alarm in alarms],
        )
        axes.plot(*at, "o", color=ORANGE, ms=4, label="alarm")
    _shade_firing(axes, trace, alarms)
    axes.set_ylabel("log statistic")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderpad=0)


def _shade_firing(axes: "Axes", trace: "Trace", alarms: Sequence[Alarm]) -> None:
    """The statistic is only the evidence for a new alarm, so alone it would look healthy."""
    spans: list[list[int]] = []
    for alarm in (each for each in alarms if each.tracked):
        end = alarm.resolved_record or trace.items[-1].record
        if spans and alarm.record <= spans[-1][1]:
            spans[-1][1] = max(spans[-1][1], end)
        else:
            spans.append([alarm.record, end])
    for number, (start, end) in enumerate(map(trace.axis, spans)):
        axes.axvspan(start, end, color=ORANGE, alpha=0.1, lw=0, label=None if number else "firing")


def _draw_observable(
    axes: "Axes", trace: "Trace", observable: WatchedObservable, alarms: Sequence[Alarm]
) -> None:
    name = observable.name

    def shown(value: float) -> float:
        return wording.percent(value) if observable.is_detector else value

    own = [alarm for alarm in alarms if alarm.suspects[0].observable == name]
    if points := [point for point in trace.items if name in point.estimates]:
        records, rounds = np.array([(point.record, point.rounds) for point in points]).T
        means = np.array([point.unclipped.get(name, point.estimates[name]) for point in points])
        # One point may hold only a few noisy rounds. A window ends at a change, to keep it sharp.
        windows = (records - records[0]) * _WINDOWS // (np.ptp(records) + 1)
        windows += np.searchsorted([alarm.changepoint for alarm in own[:1]], records)
        _, window = np.unique(windows, return_inverse=True)
        middles, values = (
            np.bincount(window, rounds * each) / np.bincount(window, rounds)
            for each in (records, means)
        )
        # No line crosses a holdoff, in which nothing was read.
        gaps = np.flatnonzero(np.diff(middles) > 2.5 * np.ptp(records) / _WINDOWS) + 1
        curve = trace.axis(middles), [shown(observable.clipped(each)) for each in values]
        axes.plot(*(np.insert(each, gaps, np.nan) for each in curve), ".-", color=BLUE, lw=1)
    # A quick alarm leaves too few records after the change to show in the curve.
    suspected = [(trace.axis(each.record), shown(each.suspects[0].estimate)) for each in own]
    if suspected:
        axes.plot(*zip(*suspected, strict=True), "o", color=ORANGE, ms=4)
    _shade_firing(axes, trace, own)
    ends = [None if end is None else shown(end) for end in (observable.min, observable.max)]
    bottom, top = ends[::-1] if observable.is_detector else ends
    bounds = [end for end in ends if end is not None]
    for bound in bounds:
        axes.axhline(bound, color=GREEN, lw=1)
    low, high = axes.get_ylim()
    if bounds:
        healthy = low if bottom is None else bottom, high if top is None else top
        axes.axhspan(*healthy, color=GREEN, alpha=0.12, lw=0)
    axes.set(ylim=(low, high), ylabel="rate (%)" if observable.is_detector else "")
    axes.set_title(
        wording.title(name, observable.place, observable.is_detector), loc="left", size=10
    )
