import json
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from escd._commands import options, record_options
from escd._commands.printing import say, warn
from escd._commands.progress import audited, reading
from escd_shared.errors import EscdError, InputError, listed_names

if TYPE_CHECKING:
    from escd._offline import Detection

ALARM_EXIT_CODE = 3
_SUSPECTS_SHOWN = 5


def run(
    files: record_options.RecordsPaths,
    monitor: Annotated[
        Path | None, Option(metavar="FILE", help="The monitor, as JSON, YAML or TOML.")
    ] = None,
    chip: options.Chip = False,
    as_json: options.Json = False,
    fail_on_alarm: Annotated[
        bool,
        Option(
            "--fail-on-alarm",
            help=f"Exit with {ALARM_EXIT_CODE} if there is an alarm, and else with 1 "
            "if something was not watched.",
        ),
    ] = False,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the run, as .png, .svg or .pdf.")
    ] = None,
    bases: record_options.Bases = None,
    circuits: record_options.Circuits = None,
    bits: record_options.Bits = None,
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    allow_nonrandom: record_options.AllowNonrandom = False,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
) -> None:
    """Run a monitor over a file of records, with no server."""
    from escd._monitor_files.observable_files import read_monitor
    from escd._offline import detect
    from escd._results.optional import check_picture_file

    if plot is not None:
        check_picture_file(plot)
    if chip == (monitor is not None):
        raise InputError("say what to watch with either --monitor FILE or --chip")
    spec = {"preset": "chip"} if chip else read_monitor(monitor)
    with reading(
        files,
        bases=bases,
        circuits=circuits,
        bits=bits,
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        audit=False,
        start=start,
        stop=stop,
    ) as records:
        source = audited(records, allow_nonrandom)
        result = detect(source, spec, first_index=records.first_index, trace=plot is not None)
    warn(*result.warnings)
    if as_json:
        alarms = [json.loads(alarm.model_dump_json()) for alarm in result.alarms]
        warnings = result.warnings + records.warnings
        fields = {name: value for name, value in vars(result).items() if name != "trace"}
        fields |= {"incidents": [each.model_dump(mode="json") for each in result.incidents]}
        fields |= {"alarms": alarms, "warnings": warnings, "layout": result.layout.known()}
        print(json.dumps(fields, indent=2))
    else:
        say(*_described(result, records.count))
    if plot is not None:
        result.plot(plot)
    if fail_on_alarm and result.alarms:
        raise Exit(ALARM_EXIT_CODE)
    if fail_on_alarm and (result.unwatched or not result.watched):
        what = f"{listed_names(result.unwatched)} could not be" if result.watched else "nothing was"
        raise EscdError(f"{what} watched, so the absence of an alarm shows nothing")


def _described(result: "Detection", total: int) -> Iterator[str]:
    from escd_core.incidents.wording import line as incident_line
    from escd_core.monitor import wording

    for alarm in result.alarms:
        yield from wording.lines(wording.on_device(alarm, result.layout), _SUSPECTS_SHOWN)
    if result.layout.probes or any(each.tracked for each in result.alarms):
        yield from (f"{incident_line(each)}." for each in result.incidents)
    count = len(result.alarms)
    if not result.watched:
        yield f"Nothing was watched in {result.records} records."
        return
    if result.ranges:
        ranges = f"{len(result.ranges)} range{'s' * (len(result.ranges) != 1)}"
        yield f"The baseline gave {ranges}, and left out {len(result.left_out)}."
    if result.status == "alarmed":
        yield f"The monitor stopped at its alarm, after {result.records} of {total} records."
    elif any(alarm.tracked for alarm in result.alarms):
        raised = f"{count} alarm{'s' * (count > 1)} in {result.records} records"
        yield f"{raised}; {len(result.firing)} still firing."
    else:
        yield (
            f"{count or 'No'} alarm{'s' * (count > 1)} in {result.records} records. The log "
            f"statistic ends at {result.log_statistic:.2f}; its threshold is "
            f"{result.log_threshold:.2f}."
        )
