"""`escd monitors`."""

import math
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Argument, BadParameter, Exit, Option, Typer

from escd._client.local_times import with_zones
from escd._commands import options, printing, remote
from escd._commands.options import FOUND_EXIT_CODE
from escd_shared.errors import InputError
from escd_shared.text import plural

if TYPE_CHECKING:
    from escd_api import views
    from escd_core.reports.trace import WatchedObservable

app = Typer(cls=remote.ListsByDefault, help="List, show, add, edit, reset or delete monitors.")

Name = Annotated[str, Argument(help="The monitor's name.")]
Check = Annotated[
    bool,
    Option("--check", help=f"Exit with {FOUND_EXIT_CODE} unless each is healthy or learning."),
]
_START = "latest|earliest|INDEX|TIME"
_SHOWN_OBSERVABLES = 20


@app.command("list")
@options.in_groups
def list_(
    check: Check = False, as_json: options.Json = False, *, verifier: remote.Verifier
) -> None:
    """List the monitors. A bare `escd monitors` does the same."""
    with verifier.connect() as client:
        monitors = client.monitors()
    if as_json:
        printing.as_json(monitors)
    else:
        rows = [
            {
                "name": each.name,
                "stream": each.stream,
                "status": each.status,
                "health": each.health,
                "firing": each.firing or None,
                "log evidence": f"{each.log_statistic:.1f} of {each.log_threshold:.1f}",
                "cursor": each.cursor,
                "lag": each.lag,
                "alarms": each.alarm_count,
                "note": each.reason or next(iter(each.warnings), None),
            }
            for each in monitors
        ]
        printing.table(rows, "no monitors; see `escd monitors add --help`")
    if check and not (monitors and all(map(_is_well, monitors))):
        raise Exit(FOUND_EXIT_CODE)


@app.command()
@options.in_groups
def show(
    name: Name,
    spec: Annotated[
        bool, Option("--spec", help="Print it as it was registered, as a file for `add`.")
    ] = False,
    everything: Annotated[
        bool,
        Option("--all", help=f"Every observable, and not only the {_SHOWN_OBSERVABLES} worst."),
    ] = False,
    check: Check = False,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Show one monitor and its observables, firing ones first."""
    with verifier.connect() as client:
        monitor = client.monitor(name)
        if spec:
            printing.as_json(client.monitor_spec(name))
        elif as_json:
            printing.as_json(monitor)
        else:
            _print_monitor(monitor, None if everything else _SHOWN_OBSERVABLES)
    if check and not _is_well(monitor):
        raise Exit(FOUND_EXIT_CODE)


@app.command()
@options.in_groups
def add(
    file: Annotated[Path | None, Argument(help="The monitor, as JSON, YAML or TOML.")] = None,
    name: Annotated[
        str | None,
        Option(help="By default the file's `name`, its stem, the first Pauli or the stream."),
    ] = None,
    stream: Annotated[str | None, Option(help="The stream to watch.")] = None,
    chip: options.Chip = False,
    limit: options.Limits = None,
    pauli: Annotated[
        list[str] | None,
        Option(metavar="LABEL", help="In place of a file: a Pauli. Repeat it for several."),
    ] = None,
    lowest: Annotated[
        list[float] | None,
        Option("--min", metavar="X", help="Every --pauli's lowest healthy value."),
    ] = None,
    highest: Annotated[
        list[float] | None,
        Option("--max", metavar="X", help="Every --pauli's highest healthy value."),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="X",
            help="With --chip or --pauli: how far a value may move from its baseline.",
        ),
    ] = None,
    factor: Annotated[
        float | None,
        Option(metavar="X", help="With --chip or --pauli: by how much an error rate may grow."),
    ] = None,
    baseline: Annotated[
        str | None,
        Option(
            metavar="auto|RECORDS",
            help="Learn healthy values while watching, or first from this many.  [default: auto]",
        ),
    ] = None,
    alpha: Annotated[
        float | None, Option(help="At least 1/alpha rounds to a false alarm, on average.")
    ] = None,
    start: Annotated[
        str | None,
        Option(
            metavar=_START,
            help="Where to begin.  [default: latest, or earliest on a finished stream]",
        ),
    ] = None,
    on_alarm: Annotated[
        Literal["stop", "restart", "track"] | None,
        Option(help="What to do after an alarm.  [default: track]"),
    ] = None,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Register a monitor. Options override the fields of a file, or replace it:

    \b
    escd monitors add --name ghz --stream demo --pauli "X0 X1 X2" --min 0.6
    escd monitors add --stream fez --chip
    """
    if (file is not None) + bool(pauli) + chip != 1:
        raise InputError("say what to watch with one of --chip, a FILE or --pauli LABEL")
    learned = _without_none({"tolerance": tolerance, "factor": factor})
    healthy = _healthy_range(lowest or [], highest or [], learned, bool(pauli))
    if file is not None and learned:
        raise InputError(
            "it goes with --chip or --pauli; a file gives its own", f"--{min(learned)}"
        )
    limits = options.limits_of(limit, chip)
    length = _length("auto" if learned and baseline is None else baseline)
    with verifier.connect() as client:
        if file is not None:
            document = _read(file)
        elif pauli:
            observables = [{"name": label, "pauli": label} | healthy for label in pauli]
            document = {"name": pauli[0], "observables": observables}
        elif stream is None:
            raise InputError("also give --stream; `escd streams` lists them", "--chip")
        else:
            document = {"name": stream, "preset": "chip"} | learned | limits
        if length:
            document["baseline"] = length | _risk(document.get("baseline"))
        given = {"name": name, "stream": stream, "alpha": alpha, "on_alarm": on_alarm}
        given["start"] = remote.record_or_time(start)
        monitor = client.add_monitor(document | _without_none(given))
    _report("Added", monitor, as_json)


@app.command()
@options.in_groups
def apply(
    file: Annotated[Path, Argument(help="The monitor, as JSON, YAML or TOML.")],
    name: Annotated[str | None, Option(help="By default the file's `name`, or its stem.")] = None,
    stream: Annotated[str | None, Option(help="The stream to watch.")] = None,
    if_match: Annotated[
        str | None,
        Option(
            metavar="ETAG", help="Refuse unless the monitor still has the etag that `show` gave."
        ),
    ] = None,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Add a monitor, or edit it. Unchanged observables keep their evidence, ranges and alarms."""
    document = _read(file) | _without_none({"name": name, "stream": stream})
    with verifier.connect() as client:
        monitor = client.apply_monitor(document, if_match=if_match)
    _report("Applied", monitor, as_json)


@app.command()
@options.in_groups
def reset(
    name: Name,
    start: Annotated[
        str, Option(metavar=_START, help="Where to begin. Give its cursor to skip no record.")
    ] = "latest",
    qubits: Annotated[
        list[str] | None,
        Option(
            metavar="0-4,7",
            help="Accept the values of these from --start on as healthy, and leave the rest as it "
            "is. They are the stream's numbers, as in Z3, or on probes or a code the device's.",
        ),
    ] = None,
    incident: Annotated[
        str | None, Option(metavar="ID", help="Or accept just this open incident.")
    ] = None,
    as_json: options.Json = False,
    *,
    verifier: remote.Verifier,
) -> None:
    """Begin anew, or accept some qubits or one incident as healthy."""
    chosen = sorted(set(options.qubits_in(",".join(qubits)))) if qubits else None
    with verifier.connect() as client:
        monitor = client.reset_monitor(
            name, start=remote.record_or_time(start), qubits=chosen, incident=incident
        )
    if as_json:
        printing.as_json(monitor)
    elif incident:
        printing.say(f"Accepted that incident of {monitor.name}. The rest goes on as it was.")
    elif chosen:
        which = f"{plural('qubit', len(chosen))} {', '.join(map(str, chosen))}"
        printing.say(f"Reset {which} of {monitor.name}. The rest goes on as it was.")
    else:
        place = (
            "once its lab answers" if monitor.cursor is None else f"from record {monitor.cursor}"
        )
        printing.say(f"Reset {monitor.name}, which watches again {place}.")
    printing.warn(*monitor.warnings)


@app.command()
@options.in_groups
def delete(name: Name, *, verifier: remote.Verifier) -> None:
    """Stop and forget a monitor. Its alarms are kept."""
    with verifier.connect() as client:
        client.delete_monitor(name)
    printing.say(f"Deleted {name}.")


def _is_well(monitor: "views.MonitorSummary") -> bool:
    return monitor.health in ("healthy", "learning")


def _print_monitor(monitor: "views.Monitor", most: int | None) -> None:
    facts = monitor.model_dump(exclude={"observables", "warnings"})
    if monitor.baseline:
        given = _without_none(monitor.baseline)
        parts = (key if value is True else f"{key} {value}" for key, value in given.items())
        facts["baseline"] = ", ".join(parts)
    printing.fields({key: facts[key] for key in ("name", "health", "firing")} | facts)
    print()
    observables = monitor.observables
    if len(observables) > _SHOWN_OBSERVABLES:
        observables = sorted(observables, key=_margin)
    observables = sorted(observables, key=lambda each: each.firing is None)
    columns = "name", "firing", "value", "min", "max", "baseline", "tolerance", "form", "weight"
    extra = [
        key for key in ("factor", "learning", "unit") if any(getattr(o, key) for o in observables)
    ]
    printing.table(
        [{key: getattr(each, key) for key in (*columns, *extra)} for each in observables[:most]],
        "no observables yet",
    )
    if most is not None and (rest := observables[most:]):
        firing = sum(each.firing is not None for each in rest)
        printing.say(f"... and {len(rest)} more, {firing} of them firing; --all lists them")
    printing.warn(*monitor.warnings)


def _margin(observable: "WatchedObservable") -> float:
    """How far its recent value is inside its range, as a part of its spectrum."""
    value, low, high = observable.value, observable.lowest, observable.highest
    if observable.quantity and value is not None:
        # A limit has no spectrum, so the way from its usual value stands in for that.
        usual = observable.baseline or 0
        ends = [e for e in (observable.min, observable.max) if e is not None and e != usual]
        return min(((end - value) / (end - usual) for end in ends), default=math.inf)
    if value is None or low is None or high is None or low == high:
        return math.inf
    margins = [math.inf]
    if observable.min is not None and observable.min > low:
        margins.append(value - observable.min)
    if observable.max is not None and observable.max < high:
        margins.append(observable.max - value)
    return min(margins) / (high - low)


def _report(done: str, monitor: "views.Monitor", as_json: bool) -> None:
    if as_json:
        return printing.as_json(monitor)
    place = "" if monitor.cursor is None else f" from record {monitor.cursor}"
    printing.say(f"{done} {monitor.name}, which watches {monitor.stream}{place}.")
    if monitor.baseline and (records := monitor.baseline["records"]) and done == "Added":
        count = sum(bool(each.tolerance is not None or each.factor) for each in monitor.observables)
        printing.say(f"It first learns {count} healthy ranges from {records:.0f} records.")
    elif monitor.baseline and monitor.baseline.get("auto") and done == "Added":
        printing.say("It takes the device as healthy there, and its ranges tighten as it learns.")
    elif monitor.resumes_at:
        printing.say(f"It does not watch everything before record {monitor.resumes_at}.")
    return printing.warn(*monitor.warnings)


def _read(file: Path) -> dict[str, Any]:
    from escd._monitor_files.observable_files import read_monitor

    return {"name": file.stem, **with_zones(read_monitor(file), remote.in_local_zone)}


def _length(baseline: str | None) -> dict[str, Any]:
    if baseline is None:
        return {}
    if baseline.strip().lower() == "auto":
        return {"auto": True}
    with suppress(ValueError):
        if int(baseline) >= 1:
            return {"records": int(baseline)}
    raise BadParameter("give auto, or a number of records from 1 up", param_hint="--baseline")


def _risk(written: object) -> dict[str, Any]:
    """That of a file's baseline, which stays."""
    return _without_none({"risk": written.get("risk") if isinstance(written, dict) else None})


def _healthy_range(
    lowest: list[float], highest: list[float], learned: dict[str, float], for_paulis: bool
) -> dict[str, float]:
    healthy = dict(learned)
    for side, values in (("min", lowest), ("max", highest)):
        if values and not for_paulis:
            raise InputError("it goes with --pauli, and not with a file or --chip", f"--{side}")
        # Keeping only the last would watch the earlier Paulis against a range not meant for them.
        if len(values) > 1:
            raise InputError("every --pauli shares it; for several ranges use a file", f"--{side}")
        if values:
            healthy[side] = values[0]
    if for_paulis and not healthy:
        raise InputError(
            "give the healthy range with --min, --max or both, or a --tolerance or --factor"
        )
    return healthy


def _without_none(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
