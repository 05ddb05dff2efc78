"""The evidence against a chip's limits: the pooled rule, from counts alone.

A side is violated if x = Σ c_j·μ_j + c_0 > 0, where each mean μ_j is of other shots. With a guess
m_j of each, and n_j shots s of which n is the fewest, a rung's increment over a block is

    L = ∏_j ∏_s (1 + β·c_j·(s − m_j))^(n/n_j) · exp(n·β·(Σ c_j·m_j + c_0))

If the chip is the same throughout the block, Jensen's inequality and 1 + y ≤ e^y give
E L ≤ exp(n·β·x). Its logarithm is linear in the block's means, by a table that is made beforehand.
"""

import numpy as np

from escd_core.chip.gauges import Counts, Gauges
from escd_core.measurement.blocks import BLOCK, CAP
from escd_shared.arrays import Flags, Floats, Integers

_SIZES = np.array([0.6, 0.4, 0.27, 0.17, 0.1, 0.05, 0.02, 0.006])
"""The violation that each rung suits, in standard deviations of one record."""

_SHARES = np.sqrt(_SIZES) / np.sqrt(_SIZES).sum()
_MOST_TERMS = 4
_SAFE, _LEAST_VARIANCE = 0.9, 0.02
_LARGEST_LOG = 100.0


class Bets:
    """A side that has crossed is turned round, and then bets on its recovery."""

    def __init__(self, gauges: Gauges, weights: Floats, cusum: bool) -> None:
        """Each gauge's weight is shared among its sides."""
        self._gauges, self._cusum = gauges, cusum
        self.owners, self.is_main, _ = self._sides(np.zeros((2, len(gauges))) + 1e-9)
        self.weights = (weights / np.bincount(self.owners))[self.owners]
        count = len(self.owners)
        self.statistics = np.zeros((count, len(_SIZES)))
        """Each rung's, times its weight."""

        self.excess, self.began, self.turned = np.zeros((3, count))
        """Σ x since it last was 0 or less; the record at which that was; and 1 if turned round."""

        self._paulis = np.zeros((count, _MOST_TERMS), np.int64)
        self._coefficients, self._guesses = np.zeros((2, count, _MOST_TERMS))
        self._constants, self._credits = np.zeros(count), np.zeros_like(self.statistics)
        self._table = np.zeros((count, _MOST_TERMS + 1, len(_SIZES)))
        self.used: Flags = np.zeros(count, bool)

    def aim(self, bounds: Floats, guesses: Floats) -> None:
        """At these `Bounds.at`, with a guess of each Pauli's mean. The evidence so far stays."""
        sides = -np.nan_to_num(self._sides(bounds)[2]) * np.isfinite(bounds[1])[self.owners, None]
        rows = np.argsort(sides[:, :-1] == 0, axis=1, kind="stable")[:, :_MOST_TERMS]
        self._coefficients, self._constants = np.take_along_axis(sides, rows, 1), sides[:, -1]
        rows = np.where(self._coefficients == 0, rows[:, :1], rows)
        self._paulis = self._gauges.paulis[
            self.owners[:, None], rows % self._gauges.paulis.shape[1]
        ]
        self.used = self._coefficients[:, 0] != 0
        self._guesses = _on_the_limit(guesses[self._paulis], self._coefficients, self._constants)
        self._credits = np.outer(self.weights * self.used, _SHARES)
        self.restart(~self.used)
        self._tabulate(np.flatnonzero(self.used))

    def restart(self, sides: Flags | Integers) -> None:
        self.statistics[sides] = self.excess[sides] = 0

    def turn(self, sides: Integers, turned: bool) -> None:
        self.turned[sides] = turned
        self.restart(sides)
        self._tabulate(sides[self.used[sides]])

    def advance(self, counts: Counts, start: int, rounds: float) -> Floats:
        """Over a block that began at record `start`. Returns each side's evidence."""
        shots, odd = counts
        means, fewest = (
            (1 - 2 * odd / np.maximum(shots, 1))[self._paulis],
            shots[self._paulis].min(1),
        )
        logs = np.einsum("sj,sjr->sr", means, self._table[:, :-1]) + self._table[:, -1]
        logs *= fewest[:, None]
        cap = np.clip(CAP * fewest / BLOCK, CAP, _LARGEST_LOG)[:, None]
        combined = np.maximum if self._cusum else np.add
        combined(self.statistics, rounds * self._credits, out=self.statistics)
        self.statistics *= np.exp(np.clip(logs, -_LARGEST_LOG, cap, out=logs), out=logs)
        x = np.einsum("sj,sj->s", means, self._coefficients) + self._constants
        self.began[self.excess == 0] = start
        self.excess = np.maximum(self.excess + fewest * x * (1 - 2 * self.turned), 0) * self.used
        return self.evidence()

    def evidence(self) -> Floats:
        return np.asarray(np.einsum("sr->s", self.statistics))

    def arrays(self) -> dict[str, Floats]:
        return {name: getattr(self, name) for name in ("statistics", "excess", "began", "turned")}

    def _tabulate(self, sides: Integers) -> None:
        signs, guesses = 1 - 2 * self.turned[sides], self._guesses[sides]
        c = self._coefficients[sides] * signs[:, None]
        spread = np.sqrt((c**2 * (1 - guesses**2 + _LEAST_VARIANCE)).sum(axis=1, keepdims=True))
        worst = np.maximum((abs(c) + c * guesses).max(axis=1, keepdims=True), 1e-9)
        bets = np.minimum(_SIZES / spread, _SAFE / worst)
        up, down = (np.log1p((c * (s - guesses))[..., None] * bets[:, None]) for s in (1, -1))
        expected = (c * guesses).sum(axis=1) + signs * self._constants[sides]
        self._table[sides, :-1] = (up - down) / 2
        self._table[sides, -1] = (up + down).sum(axis=1) / 2 + bets * expected[:, None]

    def _sides(self, bounds: Floats) -> tuple[Integers, Flags, Floats]:
        """Each side's gauge, whether it is of the deepest readings, and its `Form.sides`."""
        width, found = max(self._gauges.paulis.shape[1], _MOST_TERMS), []
        for form, gauges, rows in self._gauges.families.values():
            with np.errstate(invalid="ignore"):
                own = form.sides(*bounds[:, gauges])
            own = np.insert(own, [rows] * (width - rows), 0, axis=1)
            depth, owners = np.indices((len(own), own.shape[2])).reshape(2, -1)
            table = own.transpose(0, 2, 1).reshape(-1, width + 1)
            found.append((gauges.start + owners, depth <= form.signed, table))
        owners, is_main, table = map(np.concatenate, zip(*found, strict=True))
        return owners, is_main, table


def _on_the_limit(means: Floats, coefficients: Floats, constants: Floats) -> Floats:
    """The likeliest means at which x is 0. With these guesses, a bet is a likelihood ratio."""
    steps = coefficients * (1 - means**2 + _LEAST_VARIANCE)
    x = (coefficients * means).sum(axis=1) + constants
    shares = x / np.maximum((coefficients * steps).sum(axis=1), 1e-12)
    return np.asarray(np.clip(means - shares[:, None] * steps, -1, 1))
