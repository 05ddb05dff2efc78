"""The map of a code, with what a scan found on it."""

from typing import TYPE_CHECKING

import numpy as np

from escd._results.display import ORANGE
from escd._results.scan_wording import strongest
from escd_core.reports import wording
from escd_core.scan.findings import Findings
from escd_shared.arrays import Floats
from escd_shared.code import Code
from escd_shared.text import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NUMBERED, _MOST_MARKED = 100, 6
_WIDTH, _HEIGHT = 480, 250
"""In points, roughly."""


def places_of(code: Code) -> Floats:
    """Each qubit's. With no coordinates, their distances follow the gates as well as they can."""
    from scipy.sparse import coo_array, csgraph

    if all(code.coordinates):
        return np.array([(*each, 0)[:2] for each in code.coordinates], float)
    count, ends = len(code.qubits), np.searchsorted(code.qubits, code.gates).reshape(-1, 2).T
    gates = coo_array((np.ones(len(code.gates)), ends), (count, count))
    some = np.unique(np.linspace(0, count - 1, 50).astype(int))
    steps = csgraph.shortest_path(gates, directed=False, indices=some).T
    if not np.isfinite(steps).all():
        return np.array(np.divmod(np.arange(count), int(count**0.5) + 1), float)[::-1].T
    squares = steps**2 - (steps**2).mean(axis=0)
    axes, sizes, _ = np.linalg.svd(
        squares - squares.mean(axis=1, keepdims=True), full_matrices=False
    )
    places = np.pad(axes * np.sqrt(sizes), ((0, 0), (0, 1)))[:, :2]
    return np.asarray(places * (1 if places[0, 0] < places[-1, 0] else -1))


def draw(axes: "Axes", found: Findings, code: Code, places: Floats) -> None:
    """Squares are stabilizers, coloured by their largest step. The blamed parts have rings."""
    from matplotlib.collections import LineCollection
    from scipy.spatial import KDTree

    def at(qubits: tuple[int, ...]) -> Floats:
        return np.asarray(places[np.searchsorted(code.qubits, qubits)])

    shifts = dict.fromkeys(wording.rows(code), 0.0)
    for change in sorted(found.changes, key=lambda each: abs(each.after - each.before)):
        shifts[change.observable] = wording.percent(change.after) - wording.percent(change.before)
    drawn = [
        (*at(q).mean(axis=0), s)
        for q, s in zip(code.stabilizers, shifts.values(), strict=False)
        if q
    ]
    x, y, shift = np.reshape(drawn, (-1, 3)).T
    gap = min(float(np.median(KDTree(places).query(places, [2])[0])), np.ptp(places)) or 1
    size = min(0.7 * gap * min((_WIDTH, _HEIGHT) / (np.ptp(places, axis=0) + 2 * gap)), 20)
    reach = max(np.abs(shift).max(initial=0), 0.1)
    axes.add_collection(LineCollection([at(each) for each in code.gates], colors="0.8", zorder=0))
    axes.scatter(places[:, 0], places[:, 1], size**2, "w", edgecolors="0.6", lw=0.5)
    colours = {"cmap": "RdBu_r", "vmin": -1.4 * reach, "vmax": 1.4 * reach}
    squares = axes.scatter(x, y, size**2, shift, marker="s", edgecolors="0.4", lw=0.5, **colours)  # type: ignore[arg-type]
    axes.figure.colorbar(squares, ax=axes, pad=0.01, label="step in the rate (points)")
    for qubit, place in (
        zip(code.qubits, places, strict=True) if len(places) <= _MOST_NUMBERED else ()
    ):
        axes.text(place[0], place[1], str(qubit), size=size / 2, ha="center", va="center_baseline")
    faults = [each.fault for each in strongest(found.events)[:_MOST_MARKED] if each.fault]
    for number, part in (pair for fault in faults for pair in enumerate(fault.parts)):
        style, (x, y) = ":" if number else "-", at(part).T
        axes.plot(x, y, style, color=ORANGE, lw=3, zorder=0.5)
        axes.scatter(x, y, (size + 8) ** 2, "none", edgecolors=ORANGE, lw=2, ls=style)
    named = list(dict.fromkeys(wording.fault_place(each, code) for each in faults))
    title = listed(named, 2) or "No lasting step"
    axes.set_title(title, loc="left", size=10, wrap=True)
    (left, top), (right, bottom) = places.min(axis=0) - gap, places.max(axis=0) + gap
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", anchor="C")
    axes.set_axis_off()
