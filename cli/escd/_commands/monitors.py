"""`escd monitors`."""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Exit, Option, Typer

from escd._commands import options, printing, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd_shared.errors import InputError

app = Typer(cls=remote.ListsByDefault, help="List, show, add, reset or delete monitors.")

Name = Annotated[str, Argument(help="The monitor's name.")]
Check = Annotated[
    bool,
    Option("--check", help=f"Exit with {ALARM_EXIT_CODE} if a monitor shown is not `watching`."),
]
_START = "latest|earliest|INDEX"


@app.command("list")
def list_(
    check: Check = False,
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """List the monitors. A bare `escd monitors` does the same."""
    with remote.connect(url, token, ca) as client:
        monitors = client.monitors()
    if as_json:
        printing.as_json(monitors)
    else:
        rows = [
            {
                "name": each.name,
                "stream": each.stream,
                "status": each.status,
                "log evidence": f"{each.log_statistic:.1f} of {each.log_threshold:.1f}",
                "cursor": each.cursor,
                "lag": each.lag,
                "alarms": each.alarm_count,
                "note": each.reason or next(iter(each.warnings), None),
            }
            for each in monitors
        ]
        printing.table(rows, "no monitors; see `escd monitors add --help`")
    if check and any(each.status != "watching" for each in monitors):
        raise Exit(ALARM_EXIT_CODE)


@app.command()
def show(
    name: Name,
    spec: Annotated[
        bool, Option("--spec", help="Print it as it was registered, as a file for `add`.")
    ] = False,
    check: Check = False,
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Show one monitor and its observables."""
    with remote.connect(url, token, ca) as client:
        monitor = client.monitor(name)
        if spec:
            print(json.dumps(client.monitor_spec(name), indent=2))
        elif as_json:
            printing.as_json(monitor)
        else:
            printing.fields(monitor.model_dump(exclude={"observables", "warnings"}))
            print()
            printing.table([vars(each) for each in monitor.observables])
            printing.warn(*monitor.warnings)
    if check and monitor.status != "watching":
        raise Exit(ALARM_EXIT_CODE)


@app.command()
def add(
    file: Annotated[Path | None, Argument(help="The monitor, as JSON, YAML or TOML.")] = None,
    name: Annotated[
        str | None, Option(help="By default the file's `name`, its stem, or the first Pauli.")
    ] = None,
    stream: Annotated[str | None, Option(help="The stream to watch.")] = None,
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
    alpha: Annotated[
        float | None, Option(help="At least 1/alpha rounds to a false alarm, on average.")
    ] = None,
    start: Annotated[str | None, Option(metavar=_START, help="Where to begin.")] = None,
    on_alarm: Annotated[
        Literal["stop", "restart"] | None, Option(help="What to do after an alarm.")
    ] = None,
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Register a monitor from a file, whose fields the options override, or in one line:

    \b
    escd monitors add --name ghz --stream demo --pauli "X0 X1 X2" --min 0.6
    """
    given = {"name": name, "stream": stream, "alpha": alpha, "on_alarm": on_alarm}
    overrides = given | {"start": start and _start(start)}
    document = _document(file, pauli or [], {"min": lowest or [], "max": highest or []})
    with remote.connect(url, token, ca) as client:
        monitor = client.add_monitor(
            document | {key: value for key, value in overrides.items() if value is not None}
        )
    if as_json:
        return printing.as_json(monitor)
    place = "" if monitor.cursor is None else f" from record {monitor.cursor}"
    printing.say(f"Added {monitor.name}, which watches {monitor.stream}{place}.")
    return printing.warn(*monitor.warnings)


@app.command()
def reset(
    name: Name,
    start: Annotated[
        str, Option(metavar=_START, help="Its cursor, as INDEX, skips no record.")
    ] = "latest",
    as_json: options.Json = False,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Drop a monitor's evidence and watch again."""
    with remote.connect(url, token, ca) as client:
        monitor = client.reset_monitor(name, start=_start(start))
    if as_json:
        printing.as_json(monitor)
    else:
        place = (
            "once its lab answers" if monitor.cursor is None else f"from record {monitor.cursor}"
        )
        printing.say(f"Reset {monitor.name}, which watches again {place}.")


@app.command()
def delete(
    name: Name,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Stop and forget a monitor. Its alarms are kept."""
    with remote.connect(url, token, ca) as client:
        client.delete_monitor(name)
    printing.say(f"Deleted {name}.")


def _start(text: str) -> Any:
    """The verifier judges anything that is no index."""
    return int(text) if text.isdecimal() and len(text) < 20 else text


def _document(
    file: Path | None, paulis: list[str], bounds: dict[str, list[float]]
) -> dict[str, Any]:
    from escd._monitor_files.observable_files import read_monitor

    if (file is None) == (not paulis):
        raise InputError("say what to watch with either a FILE or --pauli LABEL")
    for side, values in bounds.items():
        if values and file is not None:
            raise InputError("it goes with --pauli; a file gives its own ranges", f"--{side}")
        # Keeping only the last would watch the earlier Paulis against a range not meant for them.
        if len(values) > 1:
            raise InputError("every --pauli shares it; for several ranges use a file", f"--{side}")
    if file is not None:
        return {"name": file.stem} | read_monitor(file)
    healthy = {side: values[0] for side, values in bounds.items() if values}
    if not healthy:
        raise InputError("give the healthy range with --min, --max or both")
    observables = [{"name": label, "pauli": label} | healthy for label in paulis]
    return {"name": paulis[0], "observables": observables}
