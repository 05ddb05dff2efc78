"""A monitor as users write it."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, Strict, model_validator

from escd_core.chip.limit_spec import Limits
from escd_core.fields import AnyCase, Index, Name, PathName, RecordOrTime, Risk, Spec, or_else
from escd_core.limits import CBCE_OBSERVABLES
from escd_core.observables import presets
from escd_core.observables.readout_spec import Readout
from escd_core.observables.spec import Factor, ObservableSpecs, Tolerance
from escd_shared.errors import InputError


def _any_case(value: Any) -> Any:
    word = value.strip().lower() if isinstance(value, str) else None
    return word if word in ("latest", "earliest") else value


Start = Annotated[
    Literal["latest", "earliest"] | RecordOrTime,
    BeforeValidator(_any_case),
    or_else('use "latest", "earliest", a record index or an ISO time'),
]
Statistic = Annotated[Literal["sr", "cusum"], AnyCase]
BettingRule = Annotated[Literal["mixture", "cbce"], AnyCase]
Evidence = Annotated[Literal["auto", "shadow"], AnyCase]
OnAlarm = Annotated[Literal["stop", "restart", "track"], AnyCase]


class BaselineSpec(Spec):
    """`"auto"`, the monitor's first `records`, or an earlier stretch from `start` up to `stop`."""

    auto: Annotated[bool, Strict()] = Field(False, description="Learn while watching.")
    records: Annotated[Index, Field(ge=1)] | None = None
    start: RecordOrTime | None = None
    stop: RecordOrTime | None = None
    risk: Risk = Field(1e-3, description="The chance that any learned interval misses its value.")

    def rounds(self, origin: int, shots: int) -> range:
        """Counted from the stream's first, for a monitor that starts at round `origin`."""
        if self.records is not None:
            return range(origin, origin + -(-self.records // shots))
        if not isinstance(self.start, int) or not isinstance(self.stop, int):
            raise InputError("only a verifier knows where a time falls; give indices", "baseline")
        if not (rounds := range(-(-self.start // shots), self.stop // shots)):
            raise InputError(f"it holds no whole round of {shots} records", "baseline")
        return rounds

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = [self.records is not None, self.start is not None, self.stop is not None]
        if given not in (
            [[False] * 3] if self.auto else [[True, False, False], [False, True, True]]
        ):
            raise InputError("give either `records`, or both `start` and `stop`, or just auto")
        if isinstance(self.start, int) and isinstance(self.stop, int) and self.start >= self.stop:
            raise InputError(f"it must be above start, {self.start}", "stop")
        return self


def _auto(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if value.strip().lower() != "auto":
        raise ValueError("use auto, or give its `records`, or its `start` and `stop`")
    return {"auto": True}


Baseline = Annotated[
    BaselineSpec, BeforeValidator(_auto, json_schema_input_type=BaselineSpec | Literal["auto"])
]


class WhatToWatch(Spec):
    """Observables, a preset or both."""

    observables: ObservableSpecs = Field(default_factory=list)
    preset: presets.Preset | None = Field(
        None, description="`chip` adds every qubit and edge, and the whole chip's mean."
    )
    tolerance: Tolerance | None = Field(None, description="In place of the preset's own limits.")
    factor: Factor | None = Field(None, description="Likewise.")
    baseline: Baseline | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_preset_learns(cls, given: Any) -> Any:
        if not isinstance(given, Mapping) or given.get("preset") is None:
            return given
        unset = [key for key in ("baseline", "observables") if given.get(key) in (None, [])]
        return {"baseline": "auto"} | {k: v for k, v in given.items() if k not in unset}

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not (self.observables or self.preset):
            raise InputError("give at least one, or set `preset` to chip", "observables")
        for name in self.allowance if self.preset is None else ():
            raise InputError("it goes with a `preset`; give each observable its own", name)
        return self

    @property
    def allowance(self) -> dict[str, float]:
        """Those of `tolerance` and `factor` that are given."""
        return self.model_dump(include={"tolerance", "factor"}, exclude_none=True)


class MonitorSpec(WhatToWatch):
    """One observable set on one stream. Offline it needs no `name` or `stream`."""

    limits: Limits | None = Field(
        None, description='Of the preset on probes, such as `{"t1": "80us", "zz": null}`.'
    )
    name: PathName | None = None
    stream: Name | None = None
    lab: Name | None = Field(None, description="Which lab, if several have a stream of this name.")
    readout: Readout | None = Field(None, description="Makes values those before readout error.")
    alpha: Risk = Field(
        1e-9, description="While healthy, the mean rounds to a false alarm are at least 1/alpha."
    )
    evidence: Evidence = Field(
        "auto", description="`auto` gives each observable its best rule; `shadow` is the paper's."
    )
    statistic: Statistic = "sr"
    betting: BettingRule = "mixture"
    start: Start = "latest"
    on_alarm: OnAlarm = Field("track", description="`cbce` cannot track, so its default is `stop`.")
    holdoff: Index = Field(0, description="Rounds to pass over after an alarm, before restarting.")

    @property
    def resolved_evidence(self) -> Evidence:
        return "shadow" if self.betting == "cbce" else self.evidence

    @model_validator(mode="before")
    @classmethod
    def _cbce_stops(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and str(given.get("betting")).strip().lower() == "cbce":
            return {"on_alarm": "stop", **given}
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.limits is not None and self.preset is None:
            raise InputError('they go with `"preset": "chip"`', "limits")
        if self.holdoff and self.on_alarm != "restart":
            raise InputError('it has no effect unless on_alarm is "restart"', "holdoff")
        if self.betting == "cbce" and self.on_alarm == "track":
            raise InputError(
                "cbce does not work with `on_alarm` set to track; use mixture", "betting"
            )
        if self.betting == "cbce" and self.baseline and self.baseline.auto:
            raise InputError("cbce does not work with an auto baseline; use mixture", "betting")
        stop = self.baseline and self.baseline.stop
        if isinstance(self.start, int) and isinstance(stop, int) and self.start < stop:
            raise InputError(
                f"watching must begin after the baseline ends; use {stop} or more", "start"
            )
        self.require_room_for(len(self.observables))
        return self

    def require_room_for(self, observables: int) -> None:
        if self.betting == "cbce" and observables > CBCE_OBSERVABLES:
            raise InputError(
                f"cbce takes at most {CBCE_OBSERVABLES} observables; use mixture", "betting"
            )
