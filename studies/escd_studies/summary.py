"""A cell's runs as means, ratios and standard errors.

A run that alarmed before the change has no delay: it is counted, and left out of the mean. A run
that hit the cap is counted, and enters the mean at the cap, which makes the mean a lower bound.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from escd_shared.arrays import Floats
from escd_studies.cell import Cell, Run


@dataclass(frozen=True)
class Summary:
    panel: str
    case: str
    method: str
    alpha: float
    change: int
    cap: int
    runs: int
    early: int
    capped: int
    mean: float | None
    mean_stderr: float | None
    planned: float | None
    versus: str | None
    ratio: float | None = None
    ratio_stderr: float | None = None
    suspect_right: float | None = None
    suspect_right_stderr: float | None = None
    changepoint_error: float | None = None
    """The median absolute error over the median delay."""

    changepoint_error_stderr: float | None = None
    median: float | None = None


def delays(runs: Sequence[Run]) -> Floats:
    return np.array([run.rounds for run in runs if run.outcome != "early"], float)


def summarise(cell: Cell, cells: Sequence[Cell]) -> Summary:
    values, outcomes = delays(cell.runs), [run.outcome for run in cell.runs]
    summary = Summary(
        cell.panel.title,
        cell.case,
        cell.method,
        cell.timing.alpha,
        cell.timing.change,
        cell.timing.cap,
        len(outcomes),
        outcomes.count("early"),
        outcomes.count("capped"),
        float(values.mean()) if len(values) else None,
        _stderr(values),
        cell.planned,
        cell.versus,
        median=float(np.median(values)) if len(values) else None,
    )
    if cell.versus:
        wanted = cell.panel, cell.case, cell.versus
        rival = next(each for each in cells if (each.panel, each.case, each.method) == wanted)
        ratio, stderr = ratio_of_means(cell.runs, rival.runs)
        summary = replace(summary, ratio=ratio, ratio_stderr=stderr)
    attributed = [run for run in cell.runs if run.changepoint_error is not None]
    return _with_attribution(summary, attributed) if attributed else summary


def ratio_of_means(top: Sequence[Run], bottom: Sequence[Run]) -> tuple[float | None, float | None]:
    """With its delta-method standard error. Run i of each may share its random numbers."""
    means, influences = [], []
    for runs in (top, bottom):
        counted = np.array([run.outcome != "early" for run in runs])
        if not counted.any():
            return None, None
        means.append(float(delays(runs).mean()))
        relative = np.array([run.rounds for run in runs]) / means[-1] - 1
        influences.append(relative * counted / counted.mean())
    ratio = means[0] / means[1]
    if len(top) != len(bottom):
        errors = [error for each in influences if (error := _stderr(each)) is not None]
        return ratio, ratio * math.hypot(*errors) if len(errors) == 2 else None
    return ratio, _stderr(ratio * (influences[0] - influences[1]))


def _with_attribution(summary: Summary, runs: Sequence[Run]) -> Summary:
    count = len(runs)
    right = sum(bool(run.suspect_right) for run in runs)
    # Agresti and Coull's adjustment, so that "all right" does not claim to be certain.
    adjusted = (right + 2) / (count + 4)
    right_stderr = math.sqrt(adjusted * (1 - adjusted) / (count + 4))
    errors, waits = np.abs([run.changepoint_error or 0 for run in runs]), delays(runs)
    error = float(np.median(errors) / np.median(waits))
    picks = np.random.default_rng(0).integers(0, count, (200, count))
    error_stderr = float((np.median(errors[picks], axis=1) / np.median(waits[picks], axis=1)).std())
    return replace(
        summary,
        suspect_right=right / count,
        suspect_right_stderr=right_stderr,
        changepoint_error=error,
        changepoint_error_stderr=error_stderr if count > 1 else None,
    )


def _stderr(values: Floats) -> float | None:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None
