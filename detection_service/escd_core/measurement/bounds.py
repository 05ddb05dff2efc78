"""What is proved about one round's estimate before any data is seen."""

from dataclasses import dataclass

from escd_core.observables.operators import Linear, mean_square


@dataclass(frozen=True)
class Bounds:
    """All for the traceless part. Averaging a round's shots keeps each bound."""

    lowest: float
    highest: float
    variance: float
    """At least the variance in any state."""

    typical_variance: float
    """For planning only: no guarantee rests on it."""


def joint_bounds(operator: Linear, spectrum: tuple[float, float], qubits: int) -> Bounds:
    """Under the joint ensemble, the estimate of a traceless O is (D + 1)<snapshot|O|snapshot>, with
    D = 2^qubits.

    Cliffords are a 3-design, so its second moment is (D + 1)/(D + 2) · (Tr O² + 2<O²>). With the
    spectrum inside [a, b], O² ≤ (a + b)O − ab. That leaves a parabola in <O> to maximise.
    """
    size = 2.0**qubits
    low, high = spectrum
    ratio = (size + 1) / (size + 2)
    mean = min(max(ratio * (low + high), low), high)
    square = (low + high) * mean - low * high
    variance = ratio * (size * mean_square(operator) + 2 * square) - mean**2
    return Bounds((size + 1) * low, (size + 1) * high, variance, variance)
