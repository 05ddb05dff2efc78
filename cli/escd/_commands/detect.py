import json
from array import array
from bisect import bisect_right
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from escd._commands import options, record_options
from escd._commands.printing import warn
from escd._commands.progress import audited, reading
from escd_shared.errors import EscdError, listed_names

if TYPE_CHECKING:
    from escd._offline import Detection
    from escd._record_files.record_file import RecordFile
    from escd_shared.records import Records

ALARM_EXIT_CODE = 3
_SUSPECTS_SHOWN = 5


def run(
    file: record_options.RecordsPath,
    monitor: Annotated[Path, Option(metavar="FILE", help="The monitor, as JSON, YAML or TOML.")],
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
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    allow_nonrandom: record_options.AllowNonrandom = False,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
) -> None:
    """Run a monitor over a file of records, with no server."""
    from escd._monitor_files.observable_files import read_monitor
    from escd._results.optional import check_picture_file

    if plot is not None:
        check_picture_file(plot)
    spec = read_monitor(monitor)
    with reading(
        file,
        bases=bases,
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        audit=False,
        start=start,
        stop=stop,
    ) as records:
        result = _detect(records, spec, allow_nonrandom, trace=plot is not None)
    warn(*result.warnings)
    if as_json:
        alarms = [alarm.model_dump(mode="json") for alarm in result.alarms]
        warnings = result.warnings + records.warnings
        fields = {name: value for name, value in vars(result).items() if name != "trace"}
        print(json.dumps(fields | {"alarms": alarms, "warnings": warnings}, indent=2))
    else:
        print("\n".join(_described(result, records.count)))
    if plot is not None:
        result.plot(plot)
    if fail_on_alarm and result.alarms:
        raise Exit(ALARM_EXIT_CODE)
    if fail_on_alarm and (result.unwatched or not result.watched):
        what = f"{listed_names(result.unwatched)} could not be" if result.watched else "nothing was"
        raise EscdError(f"{what} watched, so the absence of an alarm shows nothing")


def _detect(
    file: "RecordFile", monitor: dict[str, Any], allow_nonrandom: bool, *, trace: bool
) -> "Detection":
    """The monitor's result, with the time of each alarm's record where the file has times."""
    from escd._offline import detect
    from escd._record_files.record_file import coalesced

    ends, times = array("Q"), array("q")

    def timed() -> Iterator["Records"]:
        for piece in file.pieces():
            ends.append(file.first_index + file.count)
            times.append(piece.ended_at)
            yield piece.records

    records = audited(file.path, coalesced(timed()), allow_nonrandom)
    result = detect(records, monitor, first_index=file.first_index, trace=trace)

    def time_of(record: int | None) -> datetime | None:
        time = 0 if record is None else times[bisect_right(ends, record)]
        return datetime.fromtimestamp(time / 1e9, UTC) if time else None

    for number, alarm in enumerate(result.alarms):
        own = {"measured_at": alarm.record, "resolved_measured_at": alarm.resolved_record}
        result.alarms[number] = alarm.model_copy(update={k: time_of(v) for k, v in own.items()})
    return result


def _described(result: "Detection", total: int) -> Iterator[str]:
    from escd_core.monitor import wording

    for alarm in result.alarms:
        yield from wording.lines(alarm, _SUSPECTS_SHOWN)
    count = len(result.alarms)
    if not result.watched:
        yield f"Nothing was watched in {result.records} records."
        return
    if result.ranges:
        yield f"The baseline gave {len(result.ranges)} ranges, and left out {len(result.left_out)}."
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
