"""The picture of a scan."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from escd._results import code_map
from escd._results.display import BLUE, GREEN, ORANGE, File, picture
from escd._results.scan_curves import Curve, Curves
from escd._results.scan_wording import clearest, strongest
from escd_core.observables.code_rates import MEAN_RATE
from escd_core.reports import wording
from escd_core.scan.everything import MEANS, PAIRS
from escd_core.scan.findings import Change, Findings
from escd_shared.code import Code
from escd_shared.errors import InputError, excerpt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PANELS, _PANELS_BELOW_A_MAP = 6, 3
_POINTS, _COLUMNS, _ROWS = 200, 60, 240


def draw(
    found: Findings, curves: Curves, names: Sequence[str] | None, file: File, code: Code | None
) -> "Figure":
    known = curves.observables
    names = [names] if isinstance(names, str) else names
    if unknown := [name for name in names or () if name not in known]:
        raise InputError(f"the scan measured none named {excerpt(unknown[0])}", "observables")
    main = [name for name, each in known.items() if each.field not in (PAIRS, MEANS, MEAN_RATE)]
    mapped = not names and len(main) > _PANELS
    shown = names or _chosen(found, curves, main)
    heights = [1.4 if mapped or len(shown) > 1 else 2.6] * len(shown)
    heights = [3.2, *heights] if mapped else heights or [1]
    places = code_map.places_of(code) if code and not names else None
    above = 0 if places is None else 1.8 if 8 * np.ptp(places[:, 1]) < np.ptp(places[:, 0]) else 4
    with picture(0.9 + above + sum(heights), file) as figure:
        rest: Any = figure
        if code and places is not None:
            top, rest = figure.subfigures(
                2, height_ratios=[above, 0.9 + sum(heights)], squeeze=False
            )[:, 0]
            code_map.draw(top.subplots(), found, code, places)
        panels = rest.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[
            :, 0
        ]
        if mapped:
            _draw_map(panels[0], found, curves, main)
        for axes, name in zip(panels[int(mapped) :], shown, strict=False):
            _draw_observable(axes, found, curves, known[name])
        curves.axis.label(panels[-1])
        panels[-1].set_xlim(*curves.axis(np.array([found.start, found.stop])))
        drawn = (zip(*axes.get_legend_handles_labels()[::-1], strict=True) for axes in panels)
        if legend := {label: handle for each in drawn for label, handle in each}:
            rest.legend(legend.values(), legend, loc="outside upper right", ncols=4, frameon=False)
    return figure


def _chosen(found: Findings, curves: Curves, main: list[str]) -> list[str]:
    """Those that show the findings best come first. Below a map, a mean stands for the rest."""
    telling = [clearest(found.oscillations).observable] if found.oscillations else []
    telling += [event.changes[0].observable for event in strongest(found.events)]
    if len(main) > _PANELS:
        means = [
            name for name, each in curves.observables.items() if each.field in (MEANS, MEAN_RATE)
        ]
        wanted = list(dict.fromkeys([*telling[:2], *means[::-1], *telling]))
        return wanted[:_PANELS_BELOW_A_MAP] or main[:1]
    wanted = list(dict.fromkeys([*telling[:2], *main, *telling]))[:_PANELS]
    return [name for name in curves.observables if name in wanted]


def _shown(observable: Curve, values: Any) -> Any:
    return wording.percent(values) if observable.is_detector else values


def _title(observable: Curve) -> str:
    return wording.title(observable.name, observable.place, observable.is_detector)


def _draw_observable(axes: "Axes", found: Findings, curves: Curves, observable: Curve) -> None:
    name, at = observable.name, curves.axis
    segments = [each for each in found.segments if each.observable == name]
    periods = [each.period for each in found.oscillations if each.observable == name]
    points = max([_POINTS, *(round(6 * (found.stop - found.start) / each) for each in periods)])
    bins = curves.bins(min(points, curves.cells), [each.start for each in segments[1:]])
    middles = (curves.records[bins[1:]] - 1 + curves.records[bins[:-1]]) / 2
    values = _shown(observable, curves.values(name, bins))
    style = ".-" if periods else "."
    axes.plot(at(middles), values, style, color=BLUE, ms=3, lw=0.5, label="measured")
    if segments:
        starts, stops, levels = np.array([(s.start, s.stop, s.value) for s in segments]).T
        axes.hlines(_shown(observable, levels), at(starts), at(stops), "k", lw=1.5, label="level")
    else:
        axes.axhline(_shown(observable, curves.values(name, bins[[0, -1]])[0]), c="0.4", ls=":")
    _draw_brackets(axes, curves, [each for each in found.changes if each.observable == name])
    edges = np.array([found.start, *np.ravel(found.usual_stretches), found.stop]).reshape(-1, 2)
    for start, stop in edges[edges[:, 0] < edges[:, 1]] if found.usual_stretches else ():
        axes.axvspan(at(start), at(stop), color="0.92", lw=0, zorder=0.5, label="not as usual")
    for burst in found.bursts:
        axes.axvline(at(burst.start), color=GREEN, lw=0.8, zorder=0.6, label="burst")
    axes.set_ylabel("rate (%)" if observable.is_detector else "")
    axes.set_title(_title(observable), loc="left", size=10)


def _draw_brackets(axes: "Axes", curves: Curves, changes: Sequence[Change]) -> None:
    """Above the values, in two rows by turns, since neighbours may overlap."""
    if not changes:
        return
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.22 * (high - low))
    earliest, at, latest = curves.axis(
        np.array([(c.earliest, c.record, c.latest) for c in changes]).T
    )
    heights = high + (high - low) * (0.04 + 0.1 * (np.arange(len(changes)) % 2))
    reach = at - earliest, latest - at
    label = "a change, and the bracket that holds it"
    axes.errorbar(
        at, heights, xerr=reach, fmt="o", ms=3, capsize=3, color=ORANGE, lw=1.2, label=label
    )


def _draw_map(axes: "Axes", found: Findings, curves: Curves, names: list[str]) -> None:
    """Each row's distance from its own mean in the usual stretches, or else in all."""
    moved = {c.observable for c in found.changes} | {o.observable for o in found.oscillations}
    title = ""
    if len(names) > _ROWS:
        changed = _some([name for name in names if name in moved], _ROWS * 2 // 3)
        others = _some([name for name in names if name not in moved], _ROWS - len(changed))
        groups = (changed, "that changed"), (others, "with no change found")
        title = ", above ".join(f"{len(own)} {what}" for own, what in groups if own)
        title, names = f"Of {len(names):,}: {title}", changed + others
    events = strongest(found.events)[:_PANELS]
    bins = curves.bins(min(_COLUMNS, curves.cells), [each.record for each in events])
    records, rows = curves.records[bins], [curves.observables[name] for name in names]
    values = np.ma.masked_invalid([_shown(each, curves.values(each.name, bins)) for each in rows])
    middles = (records[1:] + records[:-1]) / 2
    usual = np.searchsorted(np.ravel(found.usual_stretches), middles, side="right") % 2
    weights = np.diff(records) * (usual + 1e-6)
    shifts = values - np.ma.average(values, axis=1, weights=weights)[:, None]
    if curves.are_readings:
        shifts /= np.ma.masked_where(values.ptp(axis=1) == 0, values.std(axis=1))[:, None]
    reach = max(np.quantile(np.append(np.abs(shifts.compressed()), 0), 0.998), 1e-9)
    edges = curves.axis(records), np.arange(len(rows) + 1) - 0.5
    mesh = axes.pcolormesh(*edges, shifts, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    unit = " (points)" if rows[0].is_detector else ""
    unit = " (standard deviations)" if curves.are_readings else unit
    axes.figure.colorbar(mesh, ax=axes, pad=0.01, label=f"shift from the usual level{unit}")
    ticks = range(0, len(rows), -(-len(rows) // 16))
    axes.set_yticks(ticks, [_title(rows[tick]) for tick in ticks], size=8)
    axes.invert_yaxis()
    axes.set_title(title, loc="left", size=10)


def _some(names: list[str], most: int) -> list[str]:
    return [names[at] for at in np.linspace(0, len(names) - 1, min(most, len(names))).astype(int)]
