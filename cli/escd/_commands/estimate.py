"""`escd estimate`."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from operator import add
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Exit, Option

from escd._commands import options, record_options, remote
from escd._commands.detect import ALARM_EXIT_CODE
from escd._commands.printing import note, say, warn
from escd._commands.progress import audited, reading
from escd_core.means.estimate import DEFAULT_RISK, Estimate
from escd_shared.errors import InputError, listed_names

_UNDECIDED_EXIT_CODE = 4


def run(
    files: record_options.PathsOrStream = None,
    stream: Annotated[
        str | None, Option(metavar="NAME", help="In place of a file: a verifier's stream.")
    ] = None,
    monitor: Annotated[
        Path | None, Option(metavar="FILE", help="Estimate this monitor's observables.")
    ] = None,
    observables: Annotated[
        Path | None,
        Option(metavar="FILE", help="A list of observables, a monitor, or OpenFermion text."),
    ] = None,
    pauli: Annotated[
        list[str] | None, Option(metavar="LABEL", help="A Pauli. Repeat it for several.")
    ] = None,
    method: Annotated[
        Literal["plain", "matched"] | None,
        Option(
            case_sensitive=False,
            help="Average the shadows (plain), or each term over the rounds that measured it "
            "(matched). Left out: plain if the settings are random.",
        ),
    ] = None,
    readout: Annotated[
        str | None,
        Option(
            metavar="RATES|FILE|STREAM",
            help="Correct for readout error: a rate, one for each qubit with commas between, or "
            "a calibration that prepared all zeros. Left out: the monitor's.",
        ),
    ] = None,
    risk: Annotated[
        float | None,
        Option(help=f"The chance that any verdict's interval misses. Left out: {DEFAULT_RISK}."),
    ] = None,
    check: Annotated[
        bool,
        Option(
            "--check",
            help=f"Exit with {ALARM_EXIT_CODE} if a range is violated, and else with "
            f"{_UNDECIDED_EXIT_CODE} unless all are shown to be met.",
        ),
    ] = False,
    as_json: options.Json = False,
    bases: record_options.Bases = None,
    circuits: record_options.Circuits = None,
    bits: record_options.Bits = None,
    shots_per_setting: record_options.ShotsPerSetting = None,
    qubit_order: record_options.QubitOrder = "little",
    allow_nonrandom: record_options.AllowNonrandom = False,
    start: record_options.StartOrTime = None,
    stop: record_options.StopOrTime = None,
    last: record_options.Last = None,
    lab: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Which lab's stream, if there are several.")
    ] = None,
    url: remote.Url = remote.DEFAULT_URL,
    token: remote.Token = None,
    ca: remote.Ca = None,
) -> None:
    """Estimate observables, with standard errors: from a file with no server, or from a stream."""
    record_options.require_one_source(files, stream)
    orders: list[str] = []
    document = _document(monitor, observables, pauli or [], qubit_order, orders)
    wanted, correction = document["observables"], document.get("readout")
    if check:
        _require_ranges(wanted)
    if readout is not None:
        correction = _rates(readout) or (
            _calibration(Path(readout), bases, qubit_order, circuits=circuits, bits=bits)
            if files
            else {"stream": readout}
        )
    if not files:
        from escd._client.client import estimates_of

        if bases or circuits or bits or shots_per_setting or allow_nonrandom:
            raise InputError(
                "--bases, --circuits, --bits, --shots-per-setting and --allow-nonrandom go with a "
                "FILE"
            )
        record_options.require_use_for_order(qubit_order, orders)
        asked: dict[str, Any] = {
            "start": remote.record_or_time(start),
            "stop": remote.record_or_time(stop),
        }
        asked |= {"last": last, "method": method, "readout": correction, "risk": risk}
        with remote.connect(url, token, ca) as client:
            reply = estimates_of(client, stream or "", wanted, lab, asked)
        orders.append(f"records {reply.start} up to {reply.stop} of {stream}")
        _print(reply.items, reply.warnings, reply.start, reply.stop, orders, as_json)
        raise Exit(_exit_code(reply.items) if check else 0)
    if last or lab:
        raise InputError("--last and --lab go with --stream")

    from escd._estimating import estimate

    with reading(
        files,
        bases=bases,
        order_has_other_use=bool(orders),
        circuits=circuits,
        bits=bits,
        shots_per_setting=shots_per_setting,
        qubit_order=qubit_order,
        audit=False,
        start=record_options.index(start, "--start"),
        stop=record_options.index(stop, "--stop"),
    ) as records:
        source = audited(records, allow_nonrandom)
        estimates = estimate(
            source,
            wanted,
            method=method,
            readout=correction,
            risk=DEFAULT_RISK if risk is None else risk,
        )
    first = records.first_index
    _print(estimates, records.warnings, first, first + records.count, orders, as_json)
    raise Exit(_exit_code(estimates) if check else 0)


def _require_ranges(observables: Any) -> None:
    from escd._observables import plain_observables
    from escd_core.observables.spec import ObservableSpec
    from escd_shared.validation import validated

    specs = [validated(ObservableSpec, each) for each in plain_observables(observables)]
    if any((each.tolerance, each.factor) != (None, None) for each in specs):
        raise InputError(
            "a `tolerance` or `factor` gets no verdict; give `min` or `max`", "--check"
        )
    if all((each.min, each.max) == (None, None) for each in specs):
        raise InputError("no observable has a `min` or `max` to check", "--check")


def _exit_code(estimates: Sequence[Estimate]) -> int:
    verdicts = {each.verdict for each in estimates} - {None}
    if "violated" in verdicts:
        return ALARM_EXIT_CODE
    return 0 if verdicts == {"met"} else _UNDECIDED_EXIT_CODE


def _document(
    monitor: Path | None,
    observables: Path | None,
    paulis: list[str],
    qubit_order: Literal["little", "big"],
    orders: list[str],
) -> dict[str, Any]:
    if sum(map(bool, (monitor, observables, paulis))) != 1:
        raise InputError(
            "say what to estimate with either --monitor FILE or --observables FILE, or with --pauli"
        )
    if (path := monitor or observables) is None:
        if qubit_order != "little":
            raise InputError("with it, give the Paulis in a file", "--qubit-order")
        return {"observables": [{"name": label, "pauli": label} for label in paulis]}

    from escd._monitor_files.observable_files import listed_in, read_observables
    from escd._observables import plain_monitor
    from escd_core.monitor.spec import MonitorSpec
    from escd_shared.validation import validated

    document = read_observables(path, qubit_order, orders.append)
    # A stray field, such as a qubit_order beside the list, must not pass unnoticed.
    validated(MonitorSpec, plain_monitor(document))
    return document | {"observables": listed_in(document)}


def _rates(text: str) -> dict[str, Any] | None:
    try:
        rates = [float(each) for each in text.split(",")]
    except ValueError:
        return None
    return {"errors": rates if len(rates) > 1 else rates[0]}


def _calibration(path: Path, bases: str | None, qubit_order: str, **alike: Any) -> dict[str, Any]:
    """It is taken to be written as the other file is, so bits with no bases were read in Z."""
    from escd_core.observables.readout_spec import calibration_counts, count_fields

    with reading(
        [path],
        bases=bases and "Z",
        qubit_order=qubit_order,
        order_has_other_use=True,
        audit=False,
        **alike,
    ) as calibration:
        return count_fields(reduce(add, map(calibration_counts, calibration.records())))


def _print(
    estimates: Sequence[Estimate],
    warnings: list[str],
    start: int,
    stop: int,
    notes: list[str],
    as_json: bool,
) -> None:
    for line in notes:
        note(line)
    if as_json:
        # The same object as the REST API's reply.
        page = {"items": [asdict(each) for each in estimates], "next": None, "warnings": warnings}
        print(json.dumps(page | {"start": start, "stop": stop}, indent=2))
        return
    from escd._results.estimates import other_forms, title, verdict

    width = max(len("observable"), *(len(title(each)) for each in estimates))
    print(f"{'observable':{width}}  {'mean':>12}  {'stderr':>10}  {'rounds':>10}")
    for each in estimates:
        row = f"{title(each):{width}}  {each.mean:12.6g}  {each.stderr:10.3g}  {each.rounds:10}"
        say(row + other_forms(each) + verdict(each))
    for field, tell in (("warning", warn), ("advice", note)):
        concerned = defaultdict(list)
        for each in estimates:
            if text := getattr(each, field):
                concerned[text].append(each.name)
        for text, names in concerned.items():
            tell(f"{names[0] if len(names) == 1 else listed_names(names)}: {text}")
