"""The studies by name, and running one."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from escd_shared.errors import InputError, excerpt
from escd_studies import paper, tables
from escd_studies.attribution import attribution
from escd_studies.betting import betting_rules
from escd_studies.cell import Cell, Seed
from escd_studies.evidence import evidence
from escd_studies.grouped import grouped
from escd_studies.hamiltonian import EnergyJump
from escd_studies.planner import planner
from escd_studies.ranges import ranges
from escd_studies.summary import summarise
from escd_studies.targets import targets

Report = Callable[[float], None]
"""It is told the share done."""

Study = Callable[[], Iterator[Cell]] | str
"""One that is made of cells, or the module of one that makes its own tables."""


class Published(NamedTuple):
    paths: list[Path]
    lines: Sequence[str] = ()
    tables: Sequence[Sequence[NamedTuple]] = ()


def choose(name: str, jump: EnergyJump) -> dict[str, Study]:
    studies: dict[str, Study] = {
        "one-observable": paper.one_observable,
        "many-observables": paper.many_observables,
        "local-vs-joint": paper.local_against_joint,
        "ranges": ranges,
        "betting": betting_rules,
        "targets": partial(targets, jump),
        "evidence": partial(evidence, jump),
        "grouped": partial(grouped, jump),
        "attribution": attribution,
        "planner": planner,
        "noise": "escd_studies.noise",
        "scan": "escd_studies.scan",
        "probes": "escd_studies.probes",
    }
    if name == "all":
        return studies
    if name not in studies:
        raise InputError(f"there is no study {excerpt(name)}; use {', '.join(studies)} or all")
    return {name: studies[name]}


def publish(
    study: Study, stem: Path, seed: int, runs: int | None, report: Report, *, plotting: bool
) -> Published:
    """Run it, and write its files under names that begin with `stem`."""
    if isinstance(study, str):
        found = import_module(study).tables(seed, runs, report)
        paths = [Path(f"{stem}-{title}.csv") for title in found]
        for path, rows in zip(paths, found.values(), strict=True):
            tables.write_named(path, rows)
        return Published(paths, tables=list(found.values()))
    simulate(cells := list(study()), seed, runs, report)
    summaries = [summarise(cell, cells) for cell in cells]
    tables.write_runs(of_runs := Path(f"{stem}-runs.csv"), cells)
    tables.write_summary(summary := Path(f"{stem}-summary.csv"), summaries)
    paths = [of_runs, summary]
    if plotting:
        from escd_studies.violins import draw

        paths.append(Path(f"{stem}.png"))
        draw(paths[-1], cells)
    return Published(paths, list(tables.described(cells, summaries)))


def simulate(cells: Sequence[Cell], seed: int, runs: int | None, report: Report) -> None:
    """Fill in each cell's runs."""
    for position, cell in enumerate(cells):
        count = runs or cell.default_runs
        count = min(count, cell.most_runs or count)
        for index in range(count):
            cell.runs.append(cell.trial(Seed(seed, index)))
            report((position + (index + 1) / count) / len(cells))
