"""A study as violin plots. Only this module needs matplotlib."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy.stats import gaussian_kde

from escd_shared.arrays import Floats
from escd_studies.cell import Cell, Panel
from escd_studies.summary import delays

# Okabe and Ito's colours, which stay distinct under colour blindness.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_FIXED_COLOURS = {"mixture": _COLOURS[0], "cbce": _COLOURS[1], "oracle": _COLOURS[2]}
_MOST_CASES_IN_A_ROW = 16


def draw(path: Path, cells: Sequence[Cell]) -> None:
    panels = {cell.panel: [each for each in cells if each.panel == cell.panel] for cell in cells}
    methods = list(dict.fromkeys(cell.method for cell in cells))
    colours = {name: _FIXED_COLOURS.get(name, _COLOURS[i]) for i, name in enumerate(methods)}
    sizes = [len({cell.case for cell in members}) for members in panels.values()]
    if sum(sizes) > _MOST_CASES_IN_A_ROW:
        figure = Figure(figsize=(11, 3.6 * len(panels)), layout="constrained")
        grid = figure.subplots(len(panels), squeeze=False)
    else:
        figure = Figure(figsize=(11, 4.4), layout="constrained")
        shared = len({(cell.timing, cell.panel.measure) for cell in cells}) == 1
        grid = figure.subplots(1, len(panels), squeeze=False, width_ratios=sizes, sharey=shared)
    for axes, (panel, members) in zip(grid.flat, panels.items(), strict=True):
        _draw_panel(axes, panel, members, colours)
    centre = "median" if _attributes(cells[0]) else "mean"
    keys = [Patch(color=colours[name], alpha=0.6, label=name) for name in methods]
    marks = [Line2D([], [], color="black", label=centre)]
    if centre == "mean" and any(cell.planned for cell in cells):
        marks.append(Line2D([], [], color="black", marker="x", linestyle="", label="planned"))
    lines = (panel.line[1] for panel in panels if panel.line)
    marks += [Line2D([], [], color="0.25", linestyle="--", label=label) for label in lines]
    figure.legend(handles=[*keys, *marks], loc="outside upper center", ncols=6, frameon=False)
    if any(_exceptions(cell) for cell in cells):
        note = "◀ runs that alarmed before the change    ▲ runs that hit the cap"
        figure.supxlabel(note, fontsize=8, color="0.3")
    figure.savefig(path, dpi=100)


def _draw_panel(axes: Axes, panel: Panel, cells: list[Cell], colours: dict[str, str]) -> None:
    cases = list(dict.fromkeys(cell.case for cell in cells))
    methods = list(dict.fromkeys(cell.method for cell in cells))
    width = 0.84 / len(methods)
    for cell in cells:
        x = cases.index(cell.case) + (methods.index(cell.method) - (len(methods) - 1) / 2) * width
        _draw_cell(axes, cell, x, 0.45 * width, colours[cell.method])
    if panel.line:
        axes.axhline(panel.line[0], color="0.25", linestyle="--", linewidth=1)
    if panel.logarithmic:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.margins(y=0.08)
    labels = [case.replace(", ", "\n").replace(" ≥", "\n≥").replace(" ≤", "\n≤") for case in cases]
    axes.set_xticks(range(len(cases)), labels, fontsize=9)
    axes.set(title=panel.title, xlabel=panel.axis, ylabel=panel.measure)
    if panel.top:
        axes.set(ylim=(0, 1.06 * panel.top), ylabel=f"{panel.measure}, cut at {panel.top:g}")
    axes.set_xlim(-0.5, len(cases) - 0.5)
    axes.grid(axis="y", color="0.9")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _draw_cell(axes: Axes, cell: Cell, x: float, half: float, colour: str) -> None:
    values = delays(cell.runs)
    if note := _exceptions(cell):
        place = axes.get_xaxis_transform()
        axes.text(x, 0.995, note, transform=place, ha="center", va="top", size=7, color=colour)
    if not len(values):
        return
    centre = values.mean()
    if _attributes(cell):
        errors = [run.changepoint_error for run in cell.runs if run.changepoint_error is not None]
        # An exact hit is drawn as half a round, since the axis has no zero.
        values = np.maximum(np.abs(errors), 0.5) / np.median(values)
        centre = np.median(values)
    elif cell.planned:
        axes.plot(x, cell.planned, "x", color="black", markersize=6, zorder=4)
    if np.ptp(values) > 0:
        levels, density = _outline(values, cell.panel.logarithmic)
        sides = x - half * density, x + half * density
        shown = (levels <= (cell.panel.top or np.inf)).tolist()
        axes.fill_betweenx(levels, *sides, where=shown, color=colour, alpha=0.6, linewidth=0.5)
    else:
        ends = [x - half, x + half]
        axes.plot(ends, [centre] * 2, color=colour, alpha=0.6, linewidth=5, solid_capstyle="butt")
    axes.plot([x - 0.7 * half, x + 0.7 * half], [centre] * 2, color="black", linewidth=1.3)


def _outline(values: Floats, logarithmic: bool) -> tuple[Floats, Floats]:
    """Smoothed on the axis's own scale, and cut at the extreme runs."""
    scaled = np.log(values) if logarithmic else values
    levels = np.linspace(scaled.min(), scaled.max(), 400)
    density = gaussian_kde(scaled)(levels)
    return np.exp(levels) if logarithmic else levels, density / density.max()


def _attributes(cell: Cell) -> bool:
    return any(run.changepoint_error is not None for run in cell.runs)


def _exceptions(cell: Cell) -> str:
    outcomes: list[str] = [run.outcome for run in cell.runs]
    marks = {"early": "◀", "capped": "▲"}
    return "\n".join(f"{mark}{n}" for kind, mark in marks.items() if (n := outcomes.count(kind)))
