"""The result of estimating. It stands alone so that a client need not import the kernels."""

from dataclasses import dataclass, replace
from typing import Literal

Method = Literal["plain", "matched"]
Verdict = Literal["met", "violated", "undecided"]

DEFAULT_RISK = 0.01


@dataclass(frozen=True)
class Estimate:
    """An observable's mean. The standard error is over rounds: shots of one setting count once."""

    name: str
    mean: float
    stderr: float
    rounds: int
    warning: str | None = None
    """Set if the mean or its standard error cannot be trusted."""

    method: Method = "plain"
    renyi2: float | None = None
    """For a purity above 0: the Rényi-2 entropy, −log₂ of it, in bits."""

    renyi2_stderr: float | None = None
    place: str | None = None
    """Such as "circuit 1, qubit 0", where the records' layout says more than qubits' numbers."""

    rate: float | None = None
    """For a detector: the share of shots with an event. Its standard error is half of `stderr`."""

    low: float | None = None
    high: float | None = None
    """For an observable with a `min` or `max`: an interval that holds at any sample size."""

    verdict: Verdict | None = None
    """Whether that interval lies within the range, outside it, or across an end."""

    def with_warning(self, warning: str | None) -> "Estimate":
        if not warning:
            return self
        return replace(self, warning="; ".join(filter(None, [self.warning, warning])))
