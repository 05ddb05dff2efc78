"""The studies by name, and running one."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from escd._studies import paper
from escd._studies.attribution import attribution
from escd._studies.betting import betting_rules
from escd._studies.cell import Cell
from escd._studies.evidence import evidence
from escd._studies.hamiltonian import EnergyJump
from escd._studies.planner import planner
from escd._studies.ranges import ranges
from escd._studies.run import Seed
from escd._studies.targets import targets
from escd_shared.errors import InputError, excerpt

Study = Callable[[], Iterator[Cell]]


def choose(name: str, jump: EnergyJump) -> dict[str, Study]:
    """Those that are made of cells, which the scan's and the probes' are not."""
    studies: dict[str, Study] = {
        "one-observable": paper.one_observable,
        "many-observables": paper.many_observables,
        "local-vs-joint": paper.local_against_joint,
        "ranges": ranges,
        "betting": betting_rules,
        "targets": partial(targets, jump),
        "evidence": partial(evidence, jump),
        "attribution": attribution,
        "planner": planner,
    }
    if name == "all":
        return studies
    if name in ("scan", "probes"):
        return {}
    if name not in studies:
        raise InputError(
            f"there is no study {excerpt(name)}; use {', '.join(studies)}, scan, probes or all"
        )
    return {name: studies[name]}


def simulate(
    cells: Sequence[Cell], seed: int, runs: int | None, report: Callable[[float], None]
) -> None:
    """Fill in each cell's runs. `report` is told the share done."""
    for position, cell in enumerate(cells):
        count = runs or cell.default_runs
        count = min(count, cell.most_runs or count)
        for index in range(count):
            cell.runs.append(cell.trial(Seed(seed, index)))
            report((position + (index + 1) / count) / len(cells))
