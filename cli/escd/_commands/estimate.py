import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from escd._commands import options, record_options
from escd._commands.printing import note, warn
from escd._commands.progress import audited, reading
from escd_shared.errors import InputError, listed_names


def run(
    file: record_options.RecordsPath,
    monitor: Annotated[
        Path | None, Option(metavar="FILE", help="Estimate this monitor's observables.")
    ] = None,
    observables: Annotated[
        Path | None,
        Option(metavar="FILE", help="A list of observables, a monitor, or OpenFermion text."),
    ] = None,
    method: Annotated[
        Literal["plain", "matched"] | None,
        Option(
            case_sensitive=False,
            help="Average the shadows (plain), or each term over the rounds that measured it "
            "(matched). Left out: plain if the settings are random.",
        ),
    ] = None,
    as_json: options.Json = False,
    bases: record_options.Bases = None,
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    allow_nonrandom: record_options.AllowNonrandom = False,
    start: record_options.Start = None,
    stop: record_options.Stop = None,
) -> None:
    """Estimate observables from a file of records, with standard errors and no server."""
    path = monitor or observables
    if path is None or (monitor and observables):
        raise InputError("say what to estimate with either --monitor FILE or --observables FILE")

    from escd._monitor_files.observable_files import read_observables
    from escd._observables import plain_monitor
    from escd._offline import estimate
    from escd_shared.validation import validated
    from escd_verifier.detection.spec import MonitorSpec

    orders: list[str] = []
    document = read_observables(path, qubit_order, orders.append)
    # A stray field, such as a qubit_order beside the list, must not pass unnoticed.
    validated(MonitorSpec, plain_monitor(document))
    with reading(
        file,
        bases=bases,
        order_has_other_use=bool(orders),
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        audit=False,
        start=start,
        stop=stop,
    ) as records:
        source = audited(file, records.records(), allow_nonrandom)
        estimates = estimate(source, document["observables"], method=method)
    for line in orders:
        note(line)
    if as_json:
        # The same object as the REST API's reply.
        page = {
            "items": [asdict(each) for each in estimates],
            "next": None,
            "warnings": records.warnings,
        }
        span = {"start": records.first_index, "stop": records.first_index + records.count}
        print(json.dumps(page | span, indent=2))
        return
    width = max(len("observable"), *(len(each.name) for each in estimates))
    print(f"{'observable':{width}}  {'mean':>12}  {'stderr':>10}  {'rounds':>10}")
    for each in estimates:
        print(f"{each.name:{width}}  {each.mean:12.6g}  {each.stderr:10.3g}  {each.rounds:10}")
    for warning in dict.fromkeys(each.warning for each in estimates if each.warning):
        names = [each.name for each in estimates if each.warning == warning]
        warn(f"{names[0] if len(names) == 1 else listed_names(names)}: {warning}")
