"""`escd detect`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import escd
from escd._commands import options, printing, record_options
from escd_shared.errors import EscdError, InputError
from escd_shared.text import listed_names


@options.in_groups
def run(
    files: record_options.RecordsPaths,
    monitor: Annotated[
        Path | None, Option(metavar="FILE", help="The monitor, as JSON, YAML or TOML.")
    ] = None,
    chip: options.Chip = False,
    limit: options.Limits = None,
    as_json: options.Json = False,
    fail_on_alarm: Annotated[
        bool,
        Option(
            "--fail-on-alarm",
            help=f"Exit with {options.FOUND_EXIT_CODE} if there is an alarm, and else with 1 "
            "if something was not watched.",
        ),
    ] = False,
    plot: options.Plot = None,
    *,
    reading: record_options.Reading,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
) -> None:
    """Run a monitor over a file of records, with no server."""
    from escd._monitor_files.observable_files import read_monitor
    from escd._results.display import check_picture_file

    if plot is not None:
        check_picture_file(plot)
    if chip == (monitor is not None):
        raise InputError("say what to watch with either --monitor FILE or --chip")
    limits = options.limits_of(limit, chip)
    spec = {"preset": "chip"} | limits if chip else read_monitor(monitor)
    with reading.open(files, start=start, stop=stop) as file:
        result = escd.detect(file, spec, trace=bool(plot))
    printing.warn(*result.warnings)
    if as_json:
        printing.as_json(result.document() | {"warnings": result.warnings + file.warnings})
    else:
        printing.say(*result.lines(file.count))
    if plot is not None:
        result.plot(plot)
    if fail_on_alarm and result.alarms:
        raise Exit(options.FOUND_EXIT_CODE)
    if fail_on_alarm and (result.unwatched or not result.watched):
        what = f"{listed_names(result.unwatched)} could not be" if result.watched else "nothing was"
        raise EscdError(f"{what} watched, so the absence of an alarm shows nothing")
