"""Planning with no server, by the code that the verifier runs."""

from collections.abc import Mapping
from typing import Any, Literal

from escd._observables import plan_request
from escd._results.plan import Plan
from escd_core.planning.plan import PlanSpec, make_plan
from escd_shared.validation import validated


def plan(
    observables: Any = None,
    *,
    violation: float,
    ensemble: Literal["local", "joint"] | None = None,
    qubits: int | None = None,
    rate: float | None = None,
    alpha: float | None = None,
    shots_per_setting: int = 1,
    grouped: bool = False,
    evidence: Literal["auto", "shadow"] | None = None,
    statistic: Literal["sr", "cusum"] | None = None,
    readout: Any = None,
    preset: Literal["chip"] | None = None,
    baseline: Any = None,
    healthy_value: float | Mapping[str, float] | None = None,
    healthy_records: int | None = None,
) -> Plan:
    """The expected delay when an observable moves `violation` outside its range.

    `observables` may be a monitor or its file, which then gives whatever is left out here.

    `rate` is in records a second. The delay is for a typical state, and good to about a factor
    of 2; `worst_delay_rounds` is for the noisiest one, and `recovery_rounds` is from the repair.

    With `grouped`, the groups of a sum's terms take turns, in place of random settings.

    A learned range is wider than its tolerance by the uncertainty of `healthy_records` at the
    `healthy_value`, which may be one for each name. They default to those of the `baseline`, or
    50,000, and to mid-spectrum.

    >>> plan([{"pauli": "X0 X1", "max": 0}], violation=0.5, rate=4000).recommended_ensemble
    'local'
    """
    request, warnings = plan_request(**locals())
    found = Plan(**vars(make_plan(validated(PlanSpec, request))))
    found.warnings += warnings
    return found
