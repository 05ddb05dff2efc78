"""How many rounds to take at once, so that a step is brief whatever the monitors cost."""

from escd_shared.records import Shape

_STEP_SECONDS = 0.02
_SECONDS_A_READER = 0.001
"""Allowed on top, so that many monitors do not shrink a step until it is all overhead."""

_REST_SECONDS = 0.25
_MOST_ROUNDS = 1 << 16
_MOST_BYTES = 1 << 23


class StepSize:
    def __init__(self, shape: Shape) -> None:
        setting_bytes = 48 if shape.ensemble == "joint" else 1
        round_bytes = shape.qubits * (shape.shots_per_setting + setting_bytes)
        self._most = max(1, min(_MOST_ROUNDS, _MOST_BYTES // round_bytes))
        self.rounds = min(256, self._most)
        self._last_rounds = self.rounds

    def learn(self, rounds: int, seconds: float, readers: int = 1) -> None:
        self._last_rounds = rounds
        budget = _STEP_SECONDS + readers * _SECONDS_A_READER
        # A short step that ran out of records says nothing about a longer one.
        if rounds == self.rounds or seconds > budget:
            fitting = int(rounds * min(budget / max(seconds, 1e-6), 4))
            self.rounds = max(1, min(fitting, self._most))

    def learn_of_rest(self, seconds: float) -> None:
        """The last step called for this rest. A long one means that it did too much at once."""
        if seconds > _REST_SECONDS:
            self.rounds = max(1, min(self.rounds, int(self._last_rounds * _REST_SECONDS / seconds)))
