"""`escd plan`."""

from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import escd
from escd._commands import options, printing
from escd_shared.errors import InputError


def run(
    violation: Annotated[
        float, Option(metavar="SIZE", help="How far outside its range an observable moves.")
    ],
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="A monitor, or a list of observables.")
    ] = None,
    monitor: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    observables: Annotated[Path | None, Option(metavar="FILE", help="The same as FILE.")] = None,
    ensemble: Annotated[
        Literal["local", "joint"] | None,
        Option(
            case_sensitive=False,
            help="How settings are drawn. Left out: whichever suits the observables.",
        ),
    ] = None,
    qubits: Annotated[
        int | None, Option(metavar="N", help="The number of qubits. Left out: the fewest needed.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="RECORDS", help="Records a second, to give delays as times.")
    ] = None,
    alpha: Annotated[
        float | None,
        Option(
            metavar="NUMBER", help="The false-alarm level. Left out: the monitor's, otherwise 1e-9."
        ),
    ] = None,
    shots_per_setting: Annotated[int, Option(metavar="N", help="Records in a round.")] = 1,
    grouped: Annotated[
        bool,
        Option("--grouped", help="Measure groups of terms in turn, in place of random settings."),
    ] = False,
    healthy_value: Annotated[
        float | None,
        Option(
            metavar="X",
            help="The true value of observables that learn their range. Left out: the middle of "
            "the spectrum.",
        ),
    ] = None,
    healthy_records: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many records they learn from. Left out: the baseline's, otherwise 50,000.",
        ),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Predict how long an alarm will take. It needs no shots and no server."""
    paths = [path for path in (file, monitor, observables) if path is not None]
    if len(paths) != 1:
        raise InputError("give one file of observables: FILE, --monitor FILE or --observables FILE")

    found = escd.plan(
        paths[0],
        violation=violation,
        ensemble=ensemble,
        qubits=qubits,
        rate=rate,
        alpha=alpha,
        shots_per_setting=shots_per_setting,
        grouped=grouped,
        healthy_value=healthy_value,
        healthy_records=healthy_records,
    )
    if as_json:
        printing.as_json(found)
    else:
        printing.say(*found.lines(f"A violation of {violation:g}"))
        if rate is None:
            printing.say("Give --rate for times, and for the alpha of one false alarm a month.")
    printing.warn(*found.warnings)
