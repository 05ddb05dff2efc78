"""What is proved about one round's estimate before any data is seen."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Bounds:
    """All for the traceless part. Averaging a round's shots keeps each bound."""

    lowest: float
    highest: float
    variance: float
    """At least the variance in any state."""

    typical_variance: float
    """For planning only: no guarantee rests on it."""
