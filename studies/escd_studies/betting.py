"""The betting rules side by side on the paper's XX case, with the oracle that knows the change."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from escd_studies.cell import LOOSE, TIGHT, TIGHTEST, Cell, Panel, Timing
from escd_studies.paper import HEALTHY_THETA, parity, parity_state
from escd_studies.simulated_monitor import SimulatedMonitor

_THETAS = (0.2, 0.5, 1)


def betting_rules() -> Iterator[Cell]:
    for timing, runs in ((LOOSE, 1000), (TIGHT, 300), (TIGHTEST, 60)):
        thetas = (0.1, *_THETAS) if timing is LOOSE else _THETAS
        for rule in ("cbce", "mixture", "oracle"):
            for cell in parity_cells(rule, timing, runs, thetas):
                yield cell if rule == "oracle" else replace(cell, versus="oracle")


def parity_cells(
    rule: str, timing: Timing, runs: int, thetas: Sequence[float] = _THETAS
) -> Iterator[Cell]:
    panel = Panel(f"XX, α = {timing.alpha:.0e}".replace("e-0", "e-"), "θ after the change")
    build = partial(SimulatedMonitor, parity(2), parity_state(2, HEALTHY_THETA), timing)
    monitor = build("cbce" if rule == "cbce" else "mixture")
    for theta in thetas:
        if rule == "oracle":
            # x is ±9 with chances (1 ± θ)/18, so E log(1 + λx) is greatest at λ = θ/9.
            monitor = build()
            monitor.bet_always(theta)
        trial = partial(monitor.run, parity_state(2, theta))
        planned = monitor.planned(theta) if rule == "mixture" else None
        yield Cell(panel, f"{theta:g}", rule, timing, trial, runs, planned)
