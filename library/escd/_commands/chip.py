"""`escd chip`."""

import csv
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import escd
from escd._commands import options, printing, record_options, remote
from escd_shared.errors import InputError
from escd_shared.text import listed_names

if TYPE_CHECKING:
    from escd._results.chip import Chip


@options.in_groups
def run(
    source: Annotated[
        list[str] | None,
        Argument(
            metavar="[STREAM | FILE...]",
            help="A stream of probes; left out, the only one. With --probes, a job's results.",
        ),
    ] = None,
    file: Annotated[
        Path | None, Option("--file", metavar="FILE", help="An export, in place of a verifier.")
    ] = None,
    last: Annotated[
        int | None, Option(min=1, metavar="N", help="Records to use.  [default: about 10,000]")
    ] = None,
    worst: Annotated[
        int | None, Option(min=1, metavar="N", help="Of the tested parts, only the worst N.")
    ] = None,
    as_csv: Annotated[
        bool, Option("--csv", help="Print CSV, in seconds, hertz and fractions.")
    ] = False,
    as_json: options.Json = False,
    lab: remote.Lab = None,
    *,
    reading: record_options.Reading,
    verifier: remote.Verifier,
) -> None:
    """Show every qubit's and coupler's present values, worst first."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    if file is not None and source:
        raise InputError("give a stream or --file, not both")
    given = source or []
    # A stream may have the name of a folder, such as that of its probes.
    are_files = reading.probes or given[1:] or any(Path(e).is_file() or "/" in e for e in given)
    if file is not None or (given and are_files):
        with reading.open([file] if file else list(map(Path, given))) as records:
            chip = escd.chip(records, last=last)
    else:
        reading.require_none(False)
        with verifier.connect() as client:
            chip = client.chip(given[0] if given else _only_stream(client), last=last, lab=lab)
    printing.warn(*chip.warnings)
    if worst is not None:
        chip.items = chip.items[: worst + sum(not part.tested for part in chip.items)]
    if as_json:
        printing.as_json(chip)
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, list((rows := chip.rows())[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        _print(chip)


def _only_stream(client: "escd.Client") -> str:
    names = sorted({each.name for each in client.streams() if each.probes})
    if not names:
        raise InputError("no stream has probes; give one `probes = true` in the lab's config")
    if names[1:]:
        raise InputError(f"several streams have probes; name one of {listed_names(names)}")
    return names[0]


def _print(chip: "Chip") -> None:
    printing.table(chip.shown())
    when = f", the last measured {printing.printable(chip.measured_at)}" if chip.measured_at else ""
    printing.note(f"estimates ± one standard error, from records {chip.start} to {chip.stop}{when}")
