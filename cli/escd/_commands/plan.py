from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from escd._commands import options
from escd._commands.printing import say, warn
from escd_shared.errors import InputError

if TYPE_CHECKING:
    from escd_core.planning.plan import Plan

_UNITS = (("years", 365 * 86_400), ("days", 86_400), ("hours", 3600), ("minutes", 60))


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
        Option(case_sensitive=False, help="Left out: the one that suits."),
    ] = None,
    qubits: Annotated[
        int | None, Option(metavar="N", help="The stream's size. Left out: the fewest needed.")
    ] = None,
    rate: Annotated[
        float | None, Option(metavar="RECORDS", help="Records a second, for times in seconds.")
    ] = None,
    alpha: Annotated[
        float | None, Option(metavar="NUMBER", help="Left out: the monitor's, or else 1e-9.")
    ] = None,
    shots_per_setting: Annotated[int, Option(metavar="N", help="Records in a round.")] = 1,
    healthy_value: Annotated[
        float | None,
        Option(metavar="X", help="Of the observables that learn. Left out: mid-spectrum."),
    ] = None,
    healthy_records: Annotated[
        int | None,
        Option(metavar="N", help="How many they learn from. Left out: the baseline's, or 50,000."),
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Work out how long an alarm will take, before any shot is spent and with no server."""
    paths = [path for path in (file, monitor, observables) if path is not None]
    if len(paths) != 1:
        raise InputError("give one file of observables: FILE, --monitor FILE or --observables FILE")

    from escd._monitor_files.observable_files import read_observables
    from escd._observables import plain_monitor
    from escd._offline import plan
    from escd_core.monitor.spec import MonitorSpec
    from escd_shared.validation import validated

    document = read_observables(paths[0])
    spec = validated(MonitorSpec, plain_monitor(document))
    result = plan(
        document.get("observables") or None,
        violation=violation,
        ensemble=ensemble,
        qubits=qubits,
        rate=rate,
        alpha=spec.alpha if alpha is None else alpha,
        shots_per_setting=shots_per_setting,
        evidence=spec.resolved_evidence,
        statistic=spec.statistic,
        readout=spec.readout,
        preset=spec.preset,
        baseline=spec.baseline,
        healthy_value=healthy_value,
        healthy_records=healthy_records,
    )
    if spec.betting != "mixture":
        result.warnings.append(
            f"the plan is for mixture betting; {spec.betting} can take much longer"
        )
    if as_json:
        print(result.model_dump_json(indent=2))
    else:
        say(*_described(result, violation))
    warn(*result.warnings)


def _described(plan: "Plan", violation: float) -> Iterator[str]:
    size = f"{plan.qubits} qubit{'s' * (plan.qubits > 1)}"
    yield (
        f"A violation of {violation:g} takes about {_delay(plan.delay_rounds, plan.delay_seconds)} "
        f"to find ({plan.ensemble} ensemble, {size}, alpha {plan.alpha:g})."
    )
    if plan.worst_delay_rounds is not None:
        worst = _delay(plan.worst_delay_rounds, plan.worst_delay_seconds)
        yield f"That is for a typical state. The noisiest would take up to about {worst}."
    if plan.recovery_rounds is not None:
        recovery = _delay(plan.recovery_rounds, plan.recovery_seconds)
        yield f"After a repair, a tracked alarm takes about {recovery} to resolve."
    for each in plan.ensembles:
        if each.delay_rounds is None:
            yield f"  {each.ensemble}: cannot be used. {each.refused}"
        else:
            mark = " (recommended)" * (each.ensemble == plan.recommended_ensemble)
            delay = _delay(each.delay_rounds, each.delay_seconds)
            yield f"  {each.ensemble}{mark}: {delay} for the slowest, {each.observable}"
    quiet = _delay(1 / plan.alpha, plan.false_alarm_seconds)
    yield f"While healthy, a false alarm takes at least {quiet} on average."
    if (monthly := plan.alpha_for_one_false_alarm_a_month) is None:
        yield "Give --rate for times, and for the alpha of one false alarm a month."
    else:
        yield f"For one false alarm a month, use alpha {monthly:.2g}."


def _delay(rounds: float, seconds: float | None) -> str:
    text = f"{rounds:,.0f} rounds" if rounds < 1e7 else f"{rounds:.3g} rounds"
    if seconds is None:
        return text
    unit, length = next((each for each in _UNITS if seconds >= 2 * each[1]), ("seconds", 1))
    return f"{text} or {seconds / length:.3g} {unit}"
