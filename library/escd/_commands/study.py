"""`escd study`."""

import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Annotated

from typer import Argument, Option

from escd._commands.printing import progress_bar, say, table, warn
from escd_shared.errors import EscdError, InputError
from escd_shared.text import duration

_NAMES = (
    "The paper's are one-observable, many-observables and local-vs-joint. The "
    "others are scan, noise, probes, evidence, grouped, ranges, betting, targets, "
    "attribution and planner. Or give all."
)
_MOST_RUNS = 100_000


def run(
    name: Annotated[str, Argument(metavar="NAME", help=_NAMES)],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for CSV files and figures.")],
    seed: Annotated[int, Option(min=0, help="The same seed gives the same results.")] = 0,
    runs: Annotated[
        int | None,
        Option(min=1, max=_MOST_RUNS, help="How many runs each case gets."),
    ] = None,
    hamiltonian: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="The Hamiltonian for targets, evidence and grouped: OpenFermion text, or lines "
            "that alternate a Pauli label and its coefficient. Left out: a spin chain.",
        ),
    ] = None,
    healthy: Annotated[
        str | None,
        Option(metavar="BITS", help="The basis state before the change, with qubit 0 rightmost."),
    ] = None,
    changed: Annotated[
        str | None, Option(metavar="BITS", help="The basis state after the change.")
    ] = None,
) -> None:
    """Rerun a simulation study, and write its figure and CSV files."""
    from escd_studies.catalogue import choose, publish
    from escd_studies.hamiltonian import energy_jump

    studies = choose(name, energy_jump(hamiltonian, healthy, changed))
    if not studies.keys() & {"targets", "evidence", "grouped"} and (
        hamiltonian or healthy or changed
    ):
        raise InputError(
            "--hamiltonian, --healthy and --changed apply only to targets, evidence and grouped"
        )
    if not (plotting := find_spec("matplotlib") is not None):
        warn("writing CSV files only; for figures, install the plot extra, escd[plot]")
    try:
        out.mkdir(parents=True, exist_ok=True)
        # Finding this out after minutes of simulation would lose them.
        TemporaryFile(dir=out).close()
        for title, study in studies.items():
            began = time.monotonic()
            with progress_bar(title) as report:
                found = publish(study, out / title, seed, runs, report, plotting=plotting)
            print(*found.lines, sep="\n")
            for rows in found.tables:
                table({k.replace("_", " "): v for k, v in row._asdict().items()} for row in rows)
            took = duration(time.monotonic() - began)
            say(f"{title} took {took} and wrote {', '.join(map(str, found.paths))}", "")
    except BrokenPipeError:
        raise
    except OSError as error:
        raise EscdError(f"cannot write to {out}: {error.strerror}") from None
