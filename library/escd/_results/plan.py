"""A plan's expected delays."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from escd._results.display import BLUE, File, data_frame, picture
from escd_core.planning import plan
from escd_shared.text import counted, duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plan(plan.Plan):
    def lines(self, violation: str = "The violation") -> Iterator[str]:
        yield (
            f"{violation} takes about {_delay(self.delay_rounds, self.delay_seconds)} to find "
            f"({self.ensemble} ensemble, {counted(self.qubits, 'qubit')}, alpha {self.alpha:g})."
        )
        if self.worst_delay_rounds is not None:
            worst = _delay(self.worst_delay_rounds, self.worst_delay_seconds)
            yield f"That is for a typical state. The noisiest would take up to about {worst}."
        if self.recovery_rounds is not None:
            recovery = _delay(self.recovery_rounds, self.recovery_seconds)
            yield f"After a repair, a tracked alarm takes about {recovery} to resolve."
        for each in self.ensembles:
            if each.delay_rounds is None:
                yield f"  {each.ensemble}: cannot be used. {each.refused}"
            else:
                mark = " (recommended)" if each.ensemble == self.recommended_ensemble else ""
                delay = _delay(each.delay_rounds, each.delay_seconds)
                yield f"  {each.ensemble}{mark}: {delay} for the slowest, {each.observable}"
        quiet = _delay(1 / self.alpha, self.false_alarm_seconds)
        yield f"While healthy, a false alarm takes at least {quiet} on average."
        if (monthly := self.alpha_for_one_false_alarm_a_month) is not None:
            yield f"For one false alarm a month, use alpha {monthly:.2g}."

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"warning: {each}" for each in self.warnings)])

    __str__ = __repr__

    def to_pandas(self) -> Any:
        """A row an ensemble."""
        return data_frame([vars(each) for each in self.ensembles], list(plan.Delay.model_fields))

    def plot(self, file: File = None) -> "Figure":
        """Each usable ensemble's delay, from a typical state to the noisiest."""
        with picture(2, file) as figure:
            axes = figure.subplots()
            for each in self.ensembles:
                if typical := each.delay_rounds:
                    ends = [typical, each.worst_delay_rounds or typical]
                    axes.plot(ends, [each.ensemble] * 2, "o-", color=BLUE)
            axes.set(xlabel="rounds to an alarm, from a typical state to the noisiest", xlim=0)
            axes.margins(y=0.5)
        return figure


def _delay(rounds: float, seconds: float | None) -> str:
    text = f"{rounds:,.0f} rounds" if rounds < 1e7 else f"{rounds:.3g} rounds"
    return text if seconds is None else f"{text} or {duration(seconds)}"
