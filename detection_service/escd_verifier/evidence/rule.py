"""What every rule is made of."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

from escd_shared.arrays import Floats, Integers
from escd_shared.records import Shape
from escd_verifier.estimation.snapshots import Snapshots
from escd_verifier.evidence.constraints import Constraints
from escd_verifier.evidence.ladder import Ladder


class Options(NamedTuple):
    shape: Shape
    alpha: float
    cusum: bool
    betting: str


class Outcome(NamedTuple):
    """Where some constraints stand after some rounds."""

    state: Floats
    totals: Floats
    """Their evidence after each round. The last one's rounding never depends on batching."""

    peaks: Floats
    """For each, at least the most evidence that it had."""


class Betting(Protocol):
    """All that it remembers is one array, with a row for each constraint."""

    def fresh(self) -> Floats: ...

    def advance(
        self, state: Floats, chosen: Integers, observed: Any, rounds: range, age: int
    ) -> Outcome:
        """Bet for the `chosen` constraints on these of the observed rounds, after `age` others.

        `state` is left as it is, and the outcome has a row for each chosen constraint.
        """

    def evidence(self, state: Floats) -> Floats:
        """Each constraint's weighted statistic."""

    def reweighted(self, state: Floats, ratio: Floats) -> Floats:
        """The same statistics, once each rung's weight has been multiplied by its `ratio`."""


@dataclass(eq=False)
class Rule:
    name: Literal["shadow", "centred", "matched", "purity"]
    constraints: Constraints
    observe: Callable[[Snapshots, int, int], Any]
    """The estimates in some rounds: a (rows, rounds) array, or `Matches` if it is `sparse`."""

    rounds_at_once: int
    ladder: Ladder
    betting: Betting
    typical_variance: Callable[[Floats], Floats]
    """For planning: of each constraint's x, given the traceless value of its observable."""

    rarity: Floats | float = 1.0
    """Under random settings, each constraint has a bet once in this many rounds."""

    two_valued: bool = False
    """Whether each shot is just good or bad, as a Pauli's is."""

    in_pairs: bool = False
    """Whether it bets on disjoint pairs of consecutive rounds."""

    @property
    def sparse(self) -> bool:
        return self.name in ("matched", "purity")
