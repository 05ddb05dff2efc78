import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from escd._commands.printing import say, table, warn
from escd._commands.progress import progress_bar
from escd_shared.errors import EscdError, InputError

if TYPE_CHECKING:
    from escd._studies.cell import Cell

_NAMES = (
    "The paper's experiments: one-observable, many-observables, local-vs-joint. "
    "Ours: scan, probes, evidence, ranges, betting, targets, attribution, planner. Or all."
)
_MOST_RUNS = 100_000


def run(
    name: Annotated[str, Argument(metavar="NAME", help=_NAMES)],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for CSV files and figures.")],
    seed: Annotated[int, Option(min=0, help="The same seed gives the same results.")] = 0,
    runs: Annotated[
        int | None,
        Option(min=1, max=_MOST_RUNS, help="Runs of each case, in place of the study's own."),
    ] = None,
    hamiltonian: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="For targets and evidence, in place of a spin chain: OpenFermion text, or lines "
            "that alternate a Pauli label and its coefficient.",
        ),
    ] = None,
    healthy: Annotated[
        str | None,
        Option(metavar="BITS", help="Its basis state before the change, qubit 0 rightmost."),
    ] = None,
    changed: Annotated[
        str | None, Option(metavar="BITS", help="Its basis state after the change.")
    ] = None,
) -> None:
    """Rerun a simulation study, and write its figure and CSV files."""
    from escd._studies.catalogue import choose, simulate
    from escd._studies.hamiltonian import energy_jump

    studies = choose(name, energy_jump(hamiltonian, healthy, changed))
    if not studies.keys() & {"targets", "evidence"} and (hamiltonian or healthy or changed):
        raise InputError(
            "--hamiltonian, --healthy and --changed apply to the targets and evidence studies only"
        )
    plotting = find_spec("matplotlib") is not None
    if not plotting:
        warn("writing CSV files only; for figures, install the plot extra, escd[plot]")
    try:
        out.mkdir(parents=True, exist_ok=True)
        # Finding this out after minutes of simulation would lose them.
        TemporaryFile(dir=out).close()
        for title, study in studies.items():
            began, cells = time.monotonic(), list(study())
            with progress_bar(title) as report:
                simulate(cells, seed, runs, report)
            paths = _publish(out / title, cells, plotting)
            took = time.monotonic() - began
            say(f"{title} took {took:.0f} s and wrote {', '.join(map(str, paths))}", "")
        for title in ("scan", "probes"):
            if name in (title, "all"):
                _tabulated(title, out, seed, runs)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EscdError(f"cannot write to {out}: {error.strerror}") from None


def _tabulated(name: str, out: Path, seed: int, runs: int | None) -> None:
    from escd._studies import tables

    with progress_bar(name) as report:
        found = import_module(f"escd._studies.{name}").tables(seed, runs, report)
    for title, rows in found.items():
        tables.write_named(path := out / f"{name}-{title}.csv", rows)
        table([{k.replace("_", " "): v for k, v in row._asdict().items()} for row in rows])
        say(f"{name} wrote {path}", "")


def _publish(stem: Path, cells: list["Cell"], plotting: bool) -> list[Path]:
    from escd._studies import tables
    from escd._studies.summary import summarise

    summaries = [summarise(cell, cells) for cell in cells]
    paths = [Path(f"{stem}-runs.csv"), Path(f"{stem}-summary.csv")]
    tables.write_runs(paths[0], cells)
    tables.write_summary(paths[1], summaries)
    if plotting:
        from escd._studies.violins import draw

        paths.append(Path(f"{stem}.png"))
        draw(paths[-1], cells)
    print("\n".join(tables.described(cells, summaries)))
    return paths
