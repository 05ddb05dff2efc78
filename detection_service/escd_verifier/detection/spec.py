"""A monitor as users write it."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from escd_shared.errors import InputError
from escd_verifier import limits
from escd_verifier.fields import AnyCase, Index, Name, NotBoolean, PathName, Spec
from escd_verifier.observables.spec import ObservableSpecs


def _start(value: Any, check: ValidatorFunctionWrapHandler) -> Any:
    try:
        return check(value)
    except ValueError:
        raise ValueError('use "latest", "earliest" or a record index') from None


Alpha = Annotated[float, Field(ge=limits.SMALLEST_ALPHA, lt=1, allow_inf_nan=False), NotBoolean]
Start = Annotated[Literal["latest", "earliest"] | Index, AnyCase, WrapValidator(_start)]
Statistic = Annotated[Literal["sr", "cusum"], AnyCase]
BettingRule = Annotated[Literal["mixture", "cbce"], AnyCase]
Evidence = Annotated[Literal["auto", "shadow"], AnyCase]
OnAlarm = Annotated[Literal["stop", "restart"], AnyCase]


class MonitorSpec(Spec):
    """One observable set on one stream. Offline it needs no `name` or `stream`."""

    name: PathName | None = None
    stream: Name | None = None
    lab: Name | None = Field(None, description="Which lab, if several have a stream of this name.")
    observables: ObservableSpecs
    alpha: Alpha = Field(
        1e-9, description="While healthy, the mean rounds to a false alarm are at least 1/alpha."
    )
    evidence: Evidence = Field(
        "auto", description="`auto` gives each observable its best rule; `shadow` is the paper's."
    )
    statistic: Statistic = "sr"
    betting: BettingRule = "mixture"
    start: Start = "latest"
    on_alarm: OnAlarm = "stop"
    holdoff: Index = Field(0, description="Rounds to pass over after an alarm, before restarting.")

    @property
    def resolved_evidence(self) -> Evidence:
        return "shadow" if self.betting == "cbce" else self.evidence

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.holdoff and self.on_alarm != "restart":
            raise InputError('it has no effect unless on_alarm is "restart"', "holdoff")
        if self.betting == "cbce" and len(self.observables) > limits.CBCE_OBSERVABLES:
            raise InputError(
                f"cbce takes at most {limits.CBCE_OBSERVABLES} observables; use mixture", "betting"
            )
        return self
